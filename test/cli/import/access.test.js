import t from '../../support/tap.js'
import { readUsers } from '../../../dist/cli/import/read-users.js'
import { claimsOf } from '../../support/client.js'
import { controlClock, DAY } from '../../support/clock.js'
import { runCommand } from '../../support/command.js'
import { freshDatabase, sql } from '../../support/database.js'
import { keys, names, show } from '../../support/fleet.js'
import { startHost } from '../../support/host.js'

const HASH = '$2b$04$' + 'a'.repeat(53)
const KEY_ID = '0123456789abcdef'
const ACCESS = { group: 'depot', scopes: ['write', 'read', 'read'], joined_with: KEY_ID }
const NO_ACCESS = [null, null, null]
const WITH_ACCESS = { withAccess: true }

const jsonLines = (...rows) =>
  rows
    .map((row, index) => JSON.stringify({ user: `n${index}`, password_hash: HASH, ...row }) + '\n')
    .join('')
const accessIn = ({ newcomers }) =>
  newcomers.map(({ user }) => [user.groupName, user.scopes, user.joinedWith])
const run = (DATABASE_URL, args, input) => runCommand(args, { env: { DATABASE_URL }, input })

t.test('only a line that is marked as format 2 grants access by itself', async (t) => {
  const marks = [2, undefined, 1, '2', 'bcrypt', 2]
  const reading = readUsers(jsonLines(...marks.map((format) => ({ format, ...ACCESS }))))
  const whole = ['depot', 'read write', KEY_ID]
  t.strictSame(accessIn(reading), [whole, ...Array(4).fill(NO_ACCESS), whole])
  t.strictSame(reading.notices, [
    'Ignoring "format", which fleet-auth does not store.',
    'Ignoring "group", "scopes", which would grant access: ' +
      'give --with-access to import groups and scopes.',
    'Ignoring "joined_with", which counts only in fleet-auth\'s own export.'
  ])
  t.strictSame(readUsers(jsonLines({ format: 2, ...ACCESS })).notices, [])
})

t.test("another system's group and scopes count only with --with-access", async (t) => {
  const files = {
    JSON: jsonLines(ACCESS),
    'JSON with an OAuth scope': jsonLines({ group: 'depot', scope: 'write read' }),
    CSV: `format,user,hash,Group,Scopes,joined_with\n2,a,${HASH},depot,write  read,${KEY_ID}\n`
  }
  for (const [kind, file] of Object.entries(files)) {
    const [without, granted] = [readUsers(file), readUsers(file, WITH_ACCESS)]
    t.strictSame(accessIn(without), [NO_ACCESS], kind)
    t.match(without.notices.join(), /"group", "scopes?", .*--with-access/i, kind)
    t.strictSame(accessIn(granted), [['depot', 'read write', null]], kind)
    t.notMatch(granted.notices.join(), /--with-access/, kind)
  }
  const commas = readUsers(`user,hash,scopes\na,${HASH},"read,write"\n`, WITH_ACCESS)
  t.match(commas.notices, [/line 2: a scope has a comma/])
})

t.test('a group and scopes follow the rules of the API, where they count', async (t) => {
  const faults = [
    [{ group: 'x'.repeat(101) }, /^group must have 1 to 100 characters$/],
    [{ group: 'a\tb' }, /^group must not contain a control character$/],
    [{ group: 7 }, /^group must be a string$/],
    [{ group: ['a'] }, /^"group" holds a list/],
    [{ scopes: ['read write'] }, /^a scope must be printable ASCII/],
    [{ scopes: [null] }, /^a scope must be a string$/],
    [{ scopes: { read: true } }, /^scopes must be an array/],
    [{ scopes: ['x'.repeat(1001)] }, /^scopes must have 1,000 characters at most/],
    [{ joined_with: 'fajk_' + KEY_ID }, /^joined_with must be a join key's id/]
  ]
  for (const [fields, problem] of faults) {
    t.match(readUsers(jsonLines({ format: 2, ...fields })).problems, [{ line: 1, problem }])
    t.strictSame(accessIn(readUsers(jsonLines(fields))), [NO_ACCESS])
  }
  const file = jsonLines({ format: 2, group: 'Zu\u0308rich' }, { format: 2, group: '', scopes: [] })
  t.strictSame(accessIn(readUsers(file)), [['Zürich', null, null], NO_ACCESS])
})

t.test('a later format is refused by name', async (t) => {
  t.throws(() => readUsers(jsonLines({ format: 2 }, { format: 3 })), {
    message: /^line 2 is in export format 3, .*upgrade fleet-auth/
  })
})

t.test('an import leaves existing users alone, and unseen_for counts from it', async (t) => {
  const api = await startHost(t)
  const token = await api.token(await api.create({ 'user-name': 'old', scopes: ['read'] }))
  const rows = ['old', 'new'].map((user) => `${user},a password,depot,admin,2018-09-03\n`)
  const file = 'user,password,group,scopes,created_at\n' + rows.join('')
  const args = ['import', '-', '--with-access', '--skip-existing']
  const { stdout } = await run(api.database, args, file)
  t.equal(stdout, 'Imported 1 user, and skipped 1 that exist.\n')

  const { group, scopes } = await show(api, 'old')
  t.strictSame([group, scopes, await api.statuses(token)], [null, ['read'], [200]])
  t.strictSame(await names(api, { unseen_for: '30d' }), [])

  const inAMonth = Date.now() + 31 * DAY
  controlClock(t).setSystemTime(inAMonth)
  t.strictSame(await names(api, { unseen_for: '30d' }), ['new', 'old'])
  const claims = claimsOf(await api.token({ user: 'new', password: 'a password' }))
  t.strictSame([claims.group, claims.scope], ['depot', 'admin'])
})

t.test('names that machines chose stay text, and survive a restore', async (t) => {
  const chosen = [
    '=1+1',
    '#a',
    '", "scopes"',
    'a\u202eb',
    'a\u2028b',
    'a\ufeffb',
    'a\u{e0041}',
    'Ã¼'
  ]
  const notDrawn = /[\u202e\u2028\ufeff\u009b\u{e0041}]/u
  const source = await startHost(t)
  const { key, id } = await source.joinKey({ scopes: ['read'] })
  await source.join(key, { 'user-name': chosen[0] })
  // The rest as version 0.2 let them join.
  for (const name of chosen.slice(1)) await source.create({ 'user-name': name, scopes: ['read'] })
  await sql(
    source.database,
    `update fleet_auth_users set joined_with = '${id}', group_name = ' a '`
  )
  const { stdout: backup } = await run(source.database, ['export'])
  t.notMatch(backup, notDrawn)

  const refused = await run(source.database, ['import', '-'], backup + jsonLines({ '\u009b2J': 1 }))
  t.match(refused.stderr, 'the user "a\\u202eb" exists')
  t.match(refused.stderr, 'Ignoring "\\u009b2J"')
  t.notMatch(refused.stderr, notDrawn)

  const database = await freshDatabase()
  await run(database, ['import', '-'], backup)
  const restored = await startHost(t, { database })
  const filter = { joined_with: id, group: ' a ', scope: 'read' }
  t.strictSame((await names(restored, filter)).sort(), chosen.toSorted())
  t.strictSame(await keys(restored), [], 'an export has no join keys')
  const ban = await restored.admin('POST', '/fleet/ban', { where: { joined_with: id } })
  t.equal(ban.body.changed, chosen.length, 'but those that a key let in can be banned together')
})
