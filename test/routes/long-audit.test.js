// The audit trail with batches that are far longer than a page, or than one query reads.
import t from '../support/tap.js'
import { sql } from '../support/database.js'
import { startHost } from '../support/host.js'

const api = await startHost(t)
const ROWS = 45_000

// Single changes, small batches that are continued much later, a ban that two admins share, two
// changes that ran side by side, and an undo.
await sql(
  api.database,
  `insert into fleet_auth_changes (revision, id, at, actor, action, user_name, batch)
  with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${ROWS})
  select n, 'id' || n, '${new Date().toISOString()}',
    case when n <= 15000 then 'ann' else 'bob' end,
    case when n <= 30000 then 'user.ban' else 'user.unban' end,
    'u' || (n % 7000),
    case when n <= 20 or n % 9000 = 0 then null
      when n <= 60 or n between 30001 and 30030 then 'small' || (n % 20)
      when n <= 30000 then 'ban'
      when n <= 35000 then 'beside' || (n % 2)
      else 'undo' end
  from numbers`
)
await sql(api.database, `update fleet_auth_revision set revision = ${ROWS}`)
await sql(api.database, 'analyze fleet_auth_changes')
const trail = await sql(
  api.database,
  `select actor, action, user_name as "user", batch from fleet_auth_changes
  where revision > 0 order by revision desc`
)

function expected(filter, fold) {
  const rows = trail.filter((row) => Object.keys(filter).every((key) => row[key] === filter[key]))
  const listed = new Map()
  for (const row of rows) {
    const isFolded = fold && row.batch !== null
    const key = isFolded ? row.batch : row
    if (!listed.has(key)) listed.set(key, { ...row, count: null })
    if (isFolded) listed.get(key).count++
  }
  return [...listed.values()]
}

async function listed(query) {
  const rows = []
  let after
  do {
    const page = await api.auth.listChanges({ ...query, after })
    for (const { actor, action, user, batch = null, count = null } of page.items) {
      rows.push({ actor, action, user, batch, count })
    }
    after = page.next
  } while (after)
  return rows
}

t.test('a folded list has each batch once, with the count of its rows that match', async (t) => {
  for (const filter of [
    {},
    { actor: 'ann' },
    { actor: 'bob', action: 'user.ban' },
    { batch: 'ban' },
    { batch: 'ban', actor: 'ann' },
    { batch: 'small3' },
    { batch: 'unknown' },
    { user: 'u30' },
    { user: 'u30', batch: 'ban' }
  ]) {
    for (const limit of [11, 1000]) {
      const query = { ...filter, fold: true, limit }
      t.strictSame(await listed(query), expected(filter, true), JSON.stringify(query))
    }
  }
})

t.test('a list that is not folded has every row that matches', async (t) => {
  for (const filter of [{ batch: 'small3' }, { user: 'u30' }, { user: 'u30', batch: 'ban' }]) {
    t.strictSame(await listed({ ...filter, limit: 2 }), expected(filter), JSON.stringify(filter))
  }
  t.equal((await listed({ batch: 'ban', actor: 'ann', limit: 10_000 })).length, 14_939)
})

t.test('the audit trail folds a batch into one row, across pages and long gaps', async (t) => {
  const host = await startHost(t)
  const { auth } = host
  const rows = async (query) => (await host.admin('GET', `/audit?${query}`)).body
  for (const user of ['u0', 'u1', 'u2']) await auth.createUser({ user })
  await auth.banUsers({ where: { users: ['u0', 'u1'] }, batch: 'b', reason: 'r' }, { actor: 'ann' })
  await sql(host.database, 'update fleet_auth_revision set revision = 20000')
  await auth.endTokens('u2')
  await auth.banUsers({ where: { users: ['u2'] }, batch: 'b', reason: 'r' }, { actor: 'ann' })

  const brief = (list) => list.map(({ action, count }) => [action, count])
  const created = Array(3).fill(['user.create', undefined])
  const folded = [['user.ban', 3], ['user.end_tokens', undefined], ...created]
  t.strictSame(brief(await rows('fold=true')), folded)
  const paged = []
  for (let page = { next: undefined }; paged.length === 0 || page.next;) {
    page = await auth.listChanges({ fold: true, limit: 1, after: page.next })
    paged.push(...page.items)
  }
  t.strictSame(brief(paged), folded)
  t.hasStrict(paged[0], { batch: 'b', reason: 'r', actor: 'ann' })

  t.strictSame(brief(await rows('action=user.create')), created)
  t.equal((await rows('actor=ann')).length, 3)
  t.strictSame(brief(await rows('fold=true&user=u0')), [['user.ban', 1], created[0]])
  t.strictSame(await rows('actor=ann&action=user.create'), [])
})
