import t from '../support/tap.js'
import { claimsOf, outcome } from '../support/client.js'
import {
  actions,
  audit,
  INVALID,
  names,
  show,
  startReplicas,
  summary,
  UNKNOWN
} from '../support/fleet.js'
import { startHost, times } from '../support/host.js'

const VERBS = ['ban', 'unban', 'end-tokens', 'delete', 'update']
const setFor = (verb) => (verb === 'update' ? { set: { group: 'moved' } } : {})
const fleet = (api, verb, where, more) =>
  api.admin('POST', `/fleet/${verb}`, { where, ...setFor(verb), ...more })

t.jobs = 4

t.test('filters', async (t) => {
  const api = await startHost(t)
  await api.create({ 'user-name': 'a1', group: 'east', scopes: ['read', 'write'] })
  await api.create({ 'user-name': 'a2', group: 'east', scopes: ['reader'], active: false })
  await api.create({ 'user-name': 'b1', group: 'East', scopes: ['Read', 'a_b', '50%', '*'] })
  await api.create({ 'user-name': 'b2', scopes: ['axb', 'read'] })
  const { id, key } = await api.joinKey({ group: 'west' })
  await api.join(key, { 'user-name': 'c1' })
  const everyone = ['a1', 'a2', 'b1', 'b2', 'c1']
  const before = await audit(api)

  t.test('pick the same users in a list and in `where`', async (t) => {
    for (const [where, expected] of [
      [{ active: false }, ['a2']],
      [{ prefix: 'b' }, ['b1', 'b2']],
      [{ group: 'east' }, ['a1', 'a2']],
      [{ group: 'eas' }, []],
      [{ scope: 'read' }, ['a1', 'b2']],
      [{ scope: 'write' }, ['a1']],
      [{ scope: 'a_b' }, ['b1']],
      [{ scope: '*' }, ['b1']],
      [{ scope: '%' }, []],
      [{ scope: '?' }, []],
      [{ joined_with: id }, ['c1']],
      [{ created_after: '2001-01-01T00:00:00Z' }, everyone],
      [{ created_after: '2999-01-01T00:00:00+02:00' }, []],
      [{ unseen_for: '30d' }, []],
      [{ old_password_in_use: true }, []],
      [{ old_password_in_use: false }, everyone],
      [{ group: 'east', active: true }, ['a1']],
      [{ scope: 'read', prefix: 'b' }, ['b2']]
    ]) {
      const { sample } = (await fleet(api, 'delete', where, { dry_run: true })).body
      const picked = [await names(api, where), await names(api, { ...where, limit: 9 }), sample]
      t.strictSame(picked, Array(3).fill(expected), JSON.stringify(where))
    }
    const where = { users: ['b2', 'a1', 'a1', 'nobody', 'c1'], scope: 'read' }
    t.hasStrict((await fleet(api, 'ban', where, { dry_run: true })).body, {
      matched: 2,
      changed: 2,
      sample: ['a1', 'b2']
    })
  })

  t.test('hold on the next page', async (t) => {
    const first = await api.admin('GET', '/user?scope=read&limit=1')
    const second = await api.admin('GET', first.headers.link.match(/<(.*)>/)[1])
    t.strictSame([second.body.map(({ user }) => user), second.headers.link], [['b2'], undefined])
  })

  t.test('are refused in a query where they make no sense', async (t) => {
    for (const query of [
      ...['created_after=yesterday', 'created_after=2030-02-30T00:00:00Z', 'unseen_for=soon'],
      ...['created_after=2030-01-01T00:00:00', 'refused=1', 'old_password_in_use=yes'],
      ...['group=a&group=b', 'scope=read+write', 'users=a1', 'all=true']
    ]) {
      t.equal((await api.admin('GET', `/user?${query}`)).status, 422, query)
    }
  })

  t.test('are never widened by a mistake', async (t) => {
    const filters = ['active', 'prefix', 'group', 'scope', 'joined_with', 'created_after']
    const blanks = [...filters, 'unseen_for', 'old_password_in_use', 'users', 'all'].flatMap(
      (name) => [null, '', []].map((blank) => ({ active: true, prefix: 'a', [name]: blank }))
    )
    const selections = [
      ...[undefined, null, {}, [], 'all', true, { all: false }, { all: 'true' }],
      ...[{ all: true, group: 'east' }, { all: true, group: null }, { active: 'true' }],
      ...[{ users: 'a1' }, { users: ['a1', null] }, { users: [''] }, { group: { $ne: 'x' } }],
      ...[{ unseen_for: '59m' }, { unseen_for: 0 }, { unseen_for: '30' }, { refused: true }],
      ...[{ active: true, grop: 'east' }, { active: true, joinedWith: id }, ...blanks]
    ]
    const bodies = [
      ...selections.map((where) => ({ where })),
      ...[null, 'true', 1].map((value) => ({ where: { all: true }, dry_run: value }))
    ]
    const accepted = []
    for (const verb of VERBS) {
      for (const { where, ...more } of bodies) {
        const { status } = await fleet(api, verb, where, more)
        if (status !== 422) accepted.push({ verb, where, ...more, status })
      }
      t.strictSame(outcome(await fleet(api, verb, { all: true }, { dryRun: true })), UNKNOWN)
      const inQuery = { where: { all: true }, ...setFor(verb) }
      t.equal((await api.admin('POST', `/fleet/${verb}?dry_run=true`, inQuery)).status, 422)
    }
    t.strictSame(accepted, [])
    for (const set of [undefined, {}, { group: null }, 'east']) {
      t.strictSame(outcome(await fleet(api, 'update', { all: true }, { set })), INVALID)
    }
    const unbanning = { set: { group: 'g', active: true } }
    t.strictSame(outcome(await fleet(api, 'update', { all: true }, unbanning)), UNKNOWN)
    t.strictSame(outcome(await fleet(api, 'ban', { all: true }, { set: { group: 'g' } })), UNKNOWN)
    t.strictSame(await audit(api), before)
  })
})

t.test('each change by filter', async (t) => {
  const [api, other] = await startReplicas(t)
  const bystander = await other.token(await api.create({ group: 'elsewhere' }))

  /** Two users with a token that the other replica remembers, and a banned one. */
  async function site(group) {
    const make = (index) => api.create({ 'user-name': `${group}-${index}`, group })
    const users = await times(2, make)
    await api.create({ 'user-name': `${group}-2`, group, active: false })
    const tokens = await Promise.all(users.map((user) => other.token(user)))
    await other.statuses(...tokens)
    return { users, tokens, sample: [0, 1, 2].map((index) => `${group}-${index}`) }
  }

  for (const [verb, action, changed, login] of [
    ['ban', 'user.ban', 2, 401],
    ['end-tokens', 'user.end_tokens', undefined, 200],
    ['delete', 'user.delete', 3, 401],
    ['update', 'user.group', 3, 200]
  ]) {
    t.test(`${verb} ends tokens on every replica, but not in a dry run`, async (t) => {
      const { users, tokens, sample } = await site(verb)
      const dry = await fleet(api, verb, { group: verb }, { dry_run: true })
      t.strictSame(await other.statuses(...tokens), [200, 200])
      const { body } = await fleet(api, verb, { group: verb }, { dry_run: false })
      t.strictSame(await other.statuses(...tokens, bystander), [401, 401, 200])
      t.hasStrict(body, { matched: 3, changed: changed ?? dry.body.changed, sample })
      t.equal(body.changing.length, body.changed)
      t.strictSame({ ...dry.body, batch: (await audit(api))[0].batch }, body)
      t.equal((await other.login(users[0])).status, login)
      for (const { user } of users) t.strictSame(await actions(api, user), ['user.create', action])
      t.match((await audit(api))[0], { actor: 'root', address: '127.0.0.1' })
    })
  }

  t.test('a repeated ban counts nobody, and lifting it revives no token', async (t) => {
    const { users, tokens, sample } = await site('lifted')
    const counts = async (verb) => (await fleet(api, verb, { group: 'lifted' })).body
    await counts('ban')
    t.hasStrict(await counts('ban'), { matched: 3, changed: 0, sample })
    await other.login(users[0])
    t.hasStrict(await counts('unban'), { matched: 3, changed: 3, sample })
    const fresh = await other.token(users[0])
    t.hasStrict(await counts('unban'), { matched: 3, changed: 0, sample })
    t.strictSame(await other.statuses(...tokens, fresh), [401, 401, 200])
    t.strictSame(await actions(api, 'lifted-0'), [
      'user.create',
      'user.ban',
      'user.ban',
      'user.unban'
    ])
  })

  t.test('an update touches only what it names, and only users that differ', async (t) => {
    const differs = await api.create({ 'user-name': 'set-1', group: 'g' })
    const same = await api.create({ 'user-name': 'set-2', group: 'g', scopes: ['x', 'y'] })
    const token = await other.token(same)
    const update = async (set) => (await fleet(api, 'update', { prefix: 'set-' }, { set })).body
    t.match(await update({ scopes: ['y', 'x'] }), { matched: 2, changed: 1 })
    t.strictSame(await other.statuses(token), [200])
    t.match(claimsOf(await other.token(differs)), { group: 'g', scope: 'x y' })
    t.match(await update({ group: '', scopes: [] }), { matched: 2, changed: 2 })
    const { group, scopes } = await show(api, 'set-1')
    t.strictSame([group, scopes], [null, []])
  })
})

t.test('the sample has 20 names, and the summary the 100 largest groups', async (t) => {
  const api = await startHost(t)
  const seen = { hour: 0, day: 0, week: 0, earlier: 0, never: 0 }
  const counts = { users: 0, banned: 0, refused: 0, silent: 0, ended_token_in_use: 0, cloned: 0 }
  const empty = { ...counts, seen, groups: [], role: 'admin' }
  t.strictSame(await summary(api), empty)

  for (let index = 100; index < 202; index++) {
    await api.auth.createUser({ user: `n${index}`, group: `site ${index}` })
  }
  await api.create({ group: 'site 201', active: false })
  await times(3, () => api.create())
  const { groups, ...totals } = await summary(api)
  t.strictSame(
    { ...totals, groups: [] },
    { ...empty, users: 106, banned: 1, seen: { ...seen, never: 106 } }
  )
  t.equal(groups.length, 100)
  t.strictSame(groups[0], { group: 'site 201', users: 2, banned: 1, seen_day: 0, silent: 0 })
  t.hasStrict((await fleet(api, 'ban', { all: true })).body, {
    matched: 106,
    changed: 105,
    sample: await names(api, { limit: 20 })
  })
})
