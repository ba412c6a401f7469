import t from 'tap'
import { outcome, userPath } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { sql } from '../support/database.js'
import { INVALID, names, OK, show } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const api = await startHost(t)
const run = (args, options) => runCommand(args, { env: { DATABASE_URL: api.database }, ...options })
const UNSEEN = ['200b', '2060', '202e', '034f', 'fe0f', '200c', '200d', '3164', '2800']
const withCode = (code) => `berlin-7${String.fromCharCode(parseInt(code, 16))}`
const ORDINARY = [
  '東京 1',
  'Москва-db',
  'می\u200cرود',
  'ශ්\u200dරී',
  '👩\u200d💻',
  '❤\ufe0f',
  'Zürich'
]

t.test('a machine cannot pick a name that misleads, and any script will do', async (t) => {
  const { key } = await api.joinKey({ uses: 100 })
  for (const name of [...UNSEEN.map(withCode), 'a\u00a0b', 'a  b', '-v', key, `a-${key}-b`]) {
    const reply = await api.join(key, { 'user-name': name })
    t.strictSame(outcome(reply), INVALID)
    t.notMatch(reply.text, key.slice(-40))
  }
  for (const name of ORDINARY) {
    t.strictSame(outcome(await api.join(key, { 'user-name': name })), OK, name)
  }
  await api.login({ 'user-name': key, user: key, password: 'a wrong password' })
  await api.token(await api.create({ 'user-name': `x-${key}` }))
  t.notMatch(JSON.stringify(api.logs), key.slice(-40))
  const { stderr } = await run(['user', 'ban', key])
  t.match(stderr, 'no user named')
  t.notMatch(stderr, key.slice(-40))
})

t.test('a stored name still repeats its join, rejoins, and is banned', async (t) => {
  const { key, id } = await api.joinKey()
  const { password } = await api.create({ 'user-name': '-v' })
  await sql(api.database, `update fleet_auth_users set joined_with = '${id}' where name = '-v'`)
  t.strictSame(outcome(await api.join(key, { 'user-name': '-v', password })), OK)
  t.strictSame(outcome(await api.join((await api.joinKey({ user: '-v' })).key)), OK)
  for (const flag of ['-v', '-h']) {
    t.match(await run(['user', 'ban', 'berlin-7', flag]), { code: 2, stderr: /put -- before/ })
  }
  await run(['user', 'ban', '--', '-v'])
  t.equal((await show(api, '-v')).active, false)
})

t.test('a group that misleads is refused, and one that is stored stays whole', async (t) => {
  const { user } = await api.create()
  for (const group of ['berlin ', ' berlin', 'new\u00a0york', 'berlin\u200b']) {
    for (const [method, path] of [
      ['POST', '/join-key'],
      ['POST', '/user'],
      ['PUT', userPath(user)],
      ['PATCH', userPath(user)]
    ]) {
      t.strictSame(outcome(await api.admin(method, path, { group })), INVALID, `${method} ${path}`)
    }
  }
  const row = { format: 2, user: 'old\u034f', password: 'a long password', group: 'berlin ' }
  const imported = await run(['import', '-'], { input: JSON.stringify(row) })
  t.match(imported.stdout + imported.stderr, 'the group has a stray space')
  t.strictSame(await names(api, { group: row.group }), [row.user])
  t.equal((await api.admin('PUT', userPath(row.user), { group: row.group })).status, 200)

  const other = await startHost(t)
  const { stdout: input } = await run(['export'])
  await run(['import', '-'], { input, env: { DATABASE_URL: other.database } })
  t.strictSame(await names(other), await names(api))
  t.equal((await show(other, row.user)).group, row.group)
})

t.test('a list shows each difference, and leaves ordinary names alone', async (t) => {
  const shown = {
    ...Object.fromEntries(UNSEEN.map((code) => [withCode(code), `berlin-7\\u${code}`])),
    'b\u0435rlin': 'b\\u0435rlin',
    'a\\u200b': 'a\\u005cu200b'
  }
  for (const name of Object.keys(shown)) await api.create({ 'user-name': name })
  const { stdout } = await run(['user', 'list'])
  for (const text of [...Object.values(shown), ...ORDINARY, 'berlin\\u0020']) {
    t.match(stdout, `${text}  `)
  }
})
