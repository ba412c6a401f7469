import t from '../support/tap.js'
import { outcome, tally } from '../support/client.js'
import { freshDatabase, isPostgres, lockWrites, sql } from '../support/database.js'
import { audit, names } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'
import { openDatabase } from '../../dist/store/database.js'
import { newUserRow } from '../../dist/store/queries/users.js'
import { SharedCommits } from '../../dist/store/writes/shared-commits.js'
import { addUser, patchUser } from '../../dist/store/writes/user-edits.js'

const BY = { actor: 'test', address: null }

/** Has the database itself refuse the name "cursed", after every check of ours has passed. */
function curse(database) {
  return sql(
    database,
    isPostgres(database)
      ? "alter table fleet_auth_users add check (name <> 'cursed')"
      : `create trigger curse before insert on fleet_auth_users when new.name = 'cursed'
          begin select raise(abort, 'no'); end`
  )
}

t.test('writes that wait together share a transaction, in their order', async (t) => {
  const database = await openDatabase(await freshDatabase())
  t.teardown(database.close)
  const transactions = t.capture(database.write, 'transaction', database.write.transaction)
  const shared = new SharedCommits(database.write)
  const create = (name, after = () => {}) =>
    shared.commit(BY, {
      users: [name],
      decide(ledger) {
        if (ledger.users.get(name)) return 'taken'
        addUser(ledger, newUserRow(name, 'a hash', null))
        after()
        return 'created'
      }
    })
  const failHalfWay = () => {
    throw new Error('half way')
  }

  const settled = await Promise.allSettled([
    create('a'),
    create('a'),
    create('b', failHalfWay),
    create('b')
  ])
  t.strictSame(
    settled.map(({ value, reason }) => reason?.message ?? [value.result, value.changes.length]),
    [['created', 1], ['taken', 0], 'half way', ['created', 1]]
  )
  t.equal(transactions().length, 1)

  await times(1200, (index) => create(`user ${index}`))
  t.equal(transactions().length, 3, 'a transaction has a bound')
})

t.test('writes that cancel each other leave the rows as they were', async (t) => {
  const database = await openDatabase(await freshDatabase())
  t.teardown(database.close)
  const shared = new SharedCommits(database.write)
  const users = Array.from({ length: 20 }, (_, index) => `user ${index}`)
  const toAll = (edit) =>
    shared.commit(BY, { users, decide: (unit) => users.map((name) => edit(unit, name)) })
  const moveTo = (groupName) =>
    toAll((unit, name) => patchUser(unit, name, { groupName }, { keepsTokens: true }))

  await toAll((unit, name) => addUser(unit, newUserRow(name, 'a hash', null)))
  const moves = await Promise.all([moveTo('away'), moveTo(null)])
  t.equal(moves.flatMap(({ changes }) => changes).length, 40)
})

t.test('a row that the database refuses fails its own request alone', async (t) => {
  const api = await startHost(t)
  await curse(api.database)
  const wanted = Array.from({ length: 40 }, (_, index) => (index === 17 ? 'cursed' : `n${index}`))
  const settled = await Promise.allSettled(wanted.map((user) => api.auth.createUser({ user })))

  const others = wanted.filter((name) => name !== 'cursed').sort()
  t.match(settled[17].reason, { code: 'store_unavailable', message: /refused the change/ })
  t.equal(settled.filter(({ status }) => status === 'fulfilled').length, others.length)
  t.strictSame(await names(api), others)
  t.strictSame((await audit(api)).map(({ user }) => user).sort(), others, 'one audit row each')
})

t.test('of parallel requests for one name, one wins', async (t) => {
  const api = await startHost(t)
  const replies = await times(30, () => api.admin('POST', '/user', { 'user-name': 'one' }))
  t.strictSame(tally(replies), { 200: 1, 409: 29 })
  const winner = replies.find(({ status }) => status === 200).body
  t.equal((await api.login(winner)).status, 200)
})

t.test('a commit that fails acknowledges none of its writes', async (t) => {
  const api = await startHost(t)
  const unlock = await lockWrites(api.database)
  const replies = await times(20, () => api.admin('POST', '/user', {}))
  await unlock()
  t.strictSame(replies.map(outcome), Array(20).fill([503, 'store_unavailable']))
  t.strictSame(await names(api), [])
  t.equal((await api.admin('POST', '/user', {})).status, 200)
})
