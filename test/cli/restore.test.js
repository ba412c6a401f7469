import * as fs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { migrations } from '../../dist/entities/migrations/all.js'
import { openDatabase } from '../../dist/store/database.js'
import { runCommand } from '../support/command.js'
import { connect, scratchFolder, sql } from '../support/database.js'
import t from '../support/tap.js'

const DATABASE = 'data/fleet-auth.db'
const FILES = ['data/admins', 'data/jwt-secret', 'certs/ca.pem', 'certs/cert.pem', 'certs/key.pem']
const read = (...path) => fs.readFileSync(join(...path), 'utf8')
const restore = (cwd, backup, ...flags) => runCommand(['restore', backup, ...flags], { cwd })
const asides = (cwd) => fs.readdirSync(join(cwd, 'data')).filter((name) => /^replaced-/.test(name))

async function usersIn(...path) {
  const rows = await sql(join(...path), 'select name, active from fleet_auth_users order by name')
  return rows.map(({ name, active }) => (active ? name : `!${name}`)).join(' ')
}

function write(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    fs.mkdirSync(join(folder, name, '..'), { recursive: true })
    fs.writeFileSync(join(folder, name), text)
  }
  return folder
}

function copyOf(folder) {
  const copy = scratchFolder()
  fs.cpSync(folder, copy, { recursive: true })
  return copy
}

const live = write(scratchFolder(), Object.fromEntries(FILES.map((name) => [name, `old ${name}`])))
const backup = join(scratchFolder(), 'backup')
write(live, { '.env': 'JWT_TTL=2h\n' })
await (await openDatabase(join(live, DATABASE))).close()
for (const line of ['add a', 'add b', 'add c', '', 'ban a', 'delete b', 'password c', 'add d']) {
  await runCommand(line ? ['user', ...line.split(' ')] : ['backup', backup], { cwd: live })
}
const [OLD, NEW] = ['!a c d', '!a b c']

t.test('it says what it will do, and changes nothing without a yes', async (t) => {
  const cwd = copyOf(live)
  const before = fs.readFileSync(join(cwd, DATABASE))
  const { code, stdout } = await restore(cwd, backup, '--dry-run')
  t.equal(code, 0)
  t.match(stdout, /Kept .*: 1 ban,[^]*deletion: 1 user \(b\)[^]*Lost.*\(d\)[^]*password.*\(c\)/)
  t.match(await restore(cwd, backup), { code: 2, stderr: 'add --yes' })
  const answer = (text) => {
    const input = Object.assign(Readable.from([text]), { isTTY: true })
    return runCommand(['restore', backup], { cwd, input })
  }
  t.match(await answer('n\n'), { code: 1, stderr: 'nothing was changed' })
  t.ok(before.equals(fs.readFileSync(join(cwd, DATABASE))))
  t.strictSame(fs.readdirSync(join(cwd, 'data')), ['admins', 'fleet-auth.db', 'jwt-secret'])

  t.equal((await answer('y\n')).code, 0)
  t.equal(await usersIn(cwd, DATABASE), NEW)
  t.match((await runCommand(['audit', '--limit', '1'], { cwd })).stdout, 'backup.restore')
  t.equal(await usersIn(cwd, 'data', asides(cwd)[0], 'fleet-auth.db'), OLD)
  t.match(await restore(cwd, backup, '--yes', '--forget-bans'), { stdout: /Forgotten.*1 ban/ })
  t.equal(await usersIn(cwd, DATABASE), 'a b c')
  t.equal(asides(cwd).length, 2)
})

t.test('delete_after starts over, since the backup lacks who was seen after it', async (t) => {
  const [cwd, later] = [copyOf(live), join(scratchFolder(), 'backup')]
  await sql(join(cwd, DATABASE), "insert into fleet_auth_uptime values (0, 9, '', 3600, 0)")
  await runCommand(['backup', later], { cwd })
  t.equal((await restore(cwd, later, '--yes', '--forget-bans')).code, 0)
  t.strictSame(await sql(join(cwd, DATABASE), 'select * from fleet_auth_uptime'), [])
})

t.test('a backup that is not whole is refused, with checksums and without', async (t) => {
  const cwd = copyOf(live)
  const cut = (name, length) => (copy) => fs.truncateSync(join(copy, name), length)
  const lose = (name) => (copy) => fs.rmSync(join(copy, name))
  const { size } = fs.statSync(join(backup, DATABASE))
  const faults = [
    ...[0, 8192, size - 1].map((length) => cut(DATABASE, length)),
    ...[DATABASE, '.env', 'data/jwt-secret'].map(lose),
    cut('certs/key.pem', 0),
    (copy) => write(copy, { '.env': 'This backup was not finished. Delete its folder.\n' }),
    (copy) => write(copy, { [`${DATABASE}-wal`]: 'later changes' })
  ]
  const older = faults.map((fault) => (copy) => [lose('backup.sha256')(copy), fault(copy)])
  for (const fault of [...faults, ...older, cut('data/admins', 5), cut('.env', 3)]) {
    const copy = copyOf(backup)
    fault(copy)
    t.match(await restore(cwd, copy, '--yes'), { code: 1, stderr: 'is not a whole backup' })
  }
  t.equal(await usersIn(cwd, DATABASE), OLD)
  t.strictSame(asides(cwd), [])
})

t.test('an old database that cannot be read needs --forget-bans, and is kept', async (t) => {
  for (const spoil of [
    (file) => fs.writeFileSync(file, 'no database '.repeat(100)),
    (file) => fs.truncateSync(file, 8192),
    (file) => fs.renameSync(file, `${file}-wal`)
  ]) {
    const cwd = copyOf(live)
    spoil(join(cwd, DATABASE))
    const name = fs.readdirSync(join(cwd, 'data')).find((name) => name.startsWith('fleet-auth'))
    const spoilt = fs.readFileSync(join(cwd, 'data', name))
    t.match(await restore(cwd, backup, '--yes'), { code: 1, stderr: /cannot be read.*--forget/ })
    t.match(await restore(cwd, backup, '--yes', '--forget-bans'), { code: 0 })
    t.equal(await usersIn(cwd, DATABASE), 'a b c')
    t.ok(spoilt.equals(fs.readFileSync(join(cwd, 'data', asides(cwd)[0], name))))
  }
})

t.test('what exists stays, what is missing comes back, and --all takes all', async (t) => {
  const outside = join(write(scratchFolder(), { staff: 'new staff' }), 'staff')
  const settings = `# Ours\nADMINS_FILE=${outside}\n`
  const cwd = write(copyOf(live), { '.env': settings, 'certs/key.pem': 'new key' })
  for (const name of [...FILES.slice(0, 2), 'certs/ca.pem']) fs.rmSync(join(cwd, name))
  t.match(await restore(cwd, backup, '--yes'), { code: 0, stdout: /and stay: JWT_TTL.*key\.pem/ })
  t.strictSame([read(cwd, '.env'), read(outside)], [settings, 'new staff'])
  t.equal(read(cwd, 'data/jwt-secret'), 'old data/jwt-secret')
  t.notOk(fs.existsSync(join(cwd, 'data/admins')))
  t.notOk(fs.existsSync(join(cwd, 'certs/ca.pem')), 'two CAs are never mixed')

  t.match(await restore(cwd, backup, '--yes', '--all'), { code: 0 })
  for (const name of FILES) t.equal(read(cwd, name), `old ${name}`)
  t.strictSame([read(cwd, '.env'), read(outside)], ['JWT_TTL=2h\n', 'new staff'])
  const aside = asides(cwd).find((name) => fs.existsSync(join(cwd, 'data', name, '.env')))
  t.equal(read(cwd, 'data', aside, 'certs_key.pem'), 'new key')
})

t.test('an empty folder gets all, for its owner, and only certificates are public', async (t) => {
  const cwd = scratchFolder()
  if (process.geteuid() === 0) fs.chownSync(cwd, 4711, 4711)
  t.match(await restore(cwd, backup, '--dry-run'), { code: 0, stdout: 'no old database' })
  t.strictSame(fs.readdirSync(cwd), [])
  t.match(await restore(cwd, backup, '--yes'), { code: 0 })
  const names = fs.readdirSync(cwd, { recursive: true }).sort()
  const stat = (name) => fs.statSync(join(cwd, name))
  t.strictSame(names, ['.env', 'certs', 'data', DATABASE, ...FILES].sort())
  t.ok(names.every((name) => stat(name).uid === stat('.').uid))
  const shared = names.filter((name) => stat(name).mode & 0o077)
  t.strictSame(shared, ['certs', 'certs/ca.pem', 'certs/cert.pem'])
})

t.test("a .env written for a new machine gains the backup's signing key", async (t) => {
  const older = write(copyOf(backup), { '.env': 'JWT_SECRET=ours\nPORT=1\nJWT_TTL=2h\n' })
  fs.rmSync(join(older, 'backup.sha256'))
  const cwd = write(scratchFolder(), { '.env': 'PORT=2' })
  t.match(await restore(cwd, older, '--yes'), { code: 0, stdout: /and stay: .*JWT_TTL/ })
  t.equal(read(cwd, '.env'), 'PORT=2\nJWT_SECRET=ours\n')
})

t.test('a copy of a backup that lost its .env does not start', async (t) => {
  const cwd = copyOf(backup)
  fs.rmSync(join(cwd, '.env'))
  t.match(await runCommand(['status'], { cwd }), { code: 1, stderr: 'but not its .env' })
})

for (const { name } of migrations) {
  t.test(`a backup at ${name} is restored and migrated`, async (t) => {
    const dump = new URL(`../entities/formats/${name}.json`, import.meta.url)
    const older = write(scratchFolder(), { '.env': '', 'data/jwt-secret': 'secret' })
    const connection = await connect(join(older, DATABASE))
    for (const text of JSON.parse(fs.readFileSync(dump)).sqlite) await connection.query(text)
    await connection.close()
    const cwd = copyOf(older)
    t.match(await restore(cwd, older, '--yes'), { code: 0 })
    t.equal(await usersIn(cwd, DATABASE), await usersIn(older, DATABASE))
    const formatOf = async (...path) => {
      return (await sql(join(...path), 'select name from fleet_auth_migrations')).at(-1).name
    }
    t.equal(await formatOf(cwd, DATABASE), migrations.at(-1).name)
    t.equal(await formatOf(cwd, 'data', asides(cwd)[0], 'fleet-auth.db'), name)
  })
}
