import t from '../support/tap.js'
import { makeApiKey, signIn } from '../support/api-keys.js'
import { outcome } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { sql } from '../support/database.js'
import { audit, INVALID, names, OK, show } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'

const api = await startHost(t)
const since = (id, more = '') => api.admin('GET', `/audit?since=${id}${more}`)
const now = async () => (await since('now')).headers['x-last-id']
const fleet = (action, body) => api.admin('POST', `/fleet/${action}`, body)
const command = (...args) => runCommand(args, { env: { DATABASE_URL: api.database } })

t.test('an empty trail is followed in pages, oldest first', async (t) => {
  const start = await now()
  t.strictSame((await since(start)).body, [])
  const events = []
  const stop = api.auth.on('change', (change) => events.push(change))
  for (const user of ['a', 'b', 'c']) await api.auth.createUser({ user, group: 'abc' })
  stop()
  const first = await api.auth.listChanges({ since: start, limit: 2 })
  const second = await api.auth.listChanges({ since: start, after: first.next })
  t.strictSame([...first.items, ...second.items], events)
  t.strictSame([first.lastId, second.lastId, second.next], [events[1].id, events[2].id, undefined])

  await fleet('end-tokens', { where: { group: 'abc' } })
  const folded = (await since(events[1].id, '&fold=true&limit=2')).body
  t.strictSame(
    folded.map(({ user, count }) => [user, count]),
    [
      ['c', undefined],
      ['c', 3]
    ]
  )
  t.equal((await since(start, '&user=b')).body.length, 2)
})

t.test('a purge or a restore is never a silent gap', async (t) => {
  const start = await now()
  await api.create()
  const quiet = await since(start, '&action=token.ban')
  const last = quiet.headers['x-last-id']
  t.strictSame([quiet.body, last], [[], (await audit(api))[0].id])

  await sql(api.database, `delete from fleet_auth_changes where revision < ${parseInt(last)}`)
  t.strictSame(outcome(await since(start)), INVALID, 'purged')
  t.strictSame(outcome(await since(last)), OK, 'a filter that matches nothing has moved on')
  await sql(api.database, "update fleet_auth_changes set id = 'another'")
  for (const id of [last, '999999-abc', 'nonsense']) t.strictSame(outcome(await since(id)), INVALID)
  t.match(await command('audit', '--follow', '--since', last), { code: 2, stderr: /--since names/ })
})

t.test('a row has the old and new values, and the API key', async (t) => {
  const key = await makeApiKey(api, 'admin')
  const { user } = await api.create({ scopes: ['a'] })
  const start = await now()
  await key.on(api)('PATCH', `/user/${user}`, { group: '7', scopes: [], 'agent-id': 'x' })
  await (await signIn(api, key)).on(api)('PATCH', `/user/${user}`, { group: '' })
  await api.join((await api.joinKey({ user, group: 'rejoined' })).key)
  const rows = (await since(start)).body.filter((row) => 'new' in row)
  t.strictSame(
    rows.map((row) => [row.action, row.old, row.new, row.api_key]),
    [
      ['user.agent_id', null, 'x', key.id],
      ['user.group', null, '7', key.id],
      ['user.scopes', ['a'], [], key.id],
      ['user.group', '7', null, key.id],
      ['user.group', null, 'rejoined', undefined]
    ]
  )
  t.match((await command('audit', '--since', start)).stdout, /\(none\) -> 7[^]*7 -> \(none\)/)
})

t.test('scopes are added and removed, and the others stay', async (t) => {
  const where = { group: 'scoped' }
  const one = await api.auth.createUser({ ...where, user: 's1', scopes: ['a'] })
  const two = await api.auth.createUser({ ...where, user: 's2', scopes: ['b', 'x'.repeat(900)] })
  const tokens = [await api.token(one), await api.token(two)]
  const flags = '--group scoped --add-scopes c --remove-scopes b --keep-tokens --yes'
  t.equal((await command('user', 'update', ...flags.split(' '))).code, 0)
  t.strictSame(await api.statuses(...tokens), [200, 401], 'only a lost scope ends tokens')
  t.hasStrict(await api.auth.updateUsers({ where, set: { addScopes: ['c'] } }), { changed: 0 })
  for (const set of [
    { add_scopes: ['y'.repeat(200)] },
    { add_scopes: ['d'], remove_scopes: ['d'] },
    { add_scopes: ['d'], scopes: [] },
    { remove_scopes: 'a' }
  ]) {
    t.strictSame(outcome(await fleet('update', { where, set })), INVALID)
  }
  t.strictSame((await show(api, 's1')).scopes, ['a', 'c'])
  t.strictSame((await show(api, 's2')).scopes, ['c', 'x'.repeat(900)])
})

t.test('at_most deletes none, or no more than it says', async (t) => {
  const where = { group: 'doomed' }
  await times(3, () => api.auth.createUser(where))
  t.strictSame(outcome(await fleet('delete', { where, at_most: 2 })), [409, 'too_many_users'])
  for (const bad of [null, -1, '3']) {
    t.strictSame(outcome(await fleet('delete', { where, at_most: bad })), INVALID)
  }
  const refused = await command('user', 'delete', '--group', 'doomed', '--at-most', '2', '--yes')
  t.match(refused, { code: 1, stderr: /none was deleted/ })
  t.equal((await names(api, where)).length, 3)

  const [{ changed }] = await Promise.all([
    api.auth.deleteUsers({ where, atMost: 3 }),
    times(20, () => api.auth.createUser(where))
  ])
  t.strictSame([changed, (await names(api, where)).length], [3, 20])
})

t.test('a reason is kept on one line, also in the log', async (t) => {
  const { user } = await api.create()
  const { batch } = (await fleet('ban', { where: { users: [user] }, reason: 'a\tb\r\nc\n' })).body
  t.equal((await show(api, user)).ban.reason, 'a b c')
  t.hasStrict(
    api.logs.findLast(({ msg }) => msg === 'change'),
    { reason: 'a b c', batch }
  )
  t.notMatch((await command('user', 'ban', user, '--reason', 'd\ne')).stderr, /warning/)
  t.equal((await show(api, user)).ban.reason, 'd e')
})

t.test('a second password grace is warned of', async (t) => {
  const { user } = await api.create()
  const rotate = () => command('user', 'password', user, '--grace', '1h')
  t.hasStrict(await rotate(), { code: 0, stderr: '' })
  t.ok((await api.auth.getUser(user)).passwordGraceEndsAt > new Date())
  t.match(await rotate(), { code: 0, stderr: /in a password grace already/ })
})
