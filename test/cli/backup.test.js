import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import { envFileLine, parseEnvFile } from '../../dist/server/settings/env-file.js'
import { SETTING_NAMES } from '../../dist/server/settings/index.js'
import { openDatabase } from '../../dist/store/database.js'
import { runCommand } from '../support/command.js'
import { lockWrites, scratchFolder, sql } from '../support/database.js'
import t from '../support/tap.js'

const DATABASE = 'data/fleet-auth.db'
const read = (...path) => readFileSync(join(...path), 'utf8')
const settingsIn = (folder) => parseEnvFile(read(folder, '.env'), SETTING_NAMES, [])

async function serverFolder(...lines) {
  const cwd = scratchFolder()
  await (await openDatabase(join(cwd, DATABASE))).close()
  writeFileSync(join(cwd, '.env'), lines.join('\n'))
  return cwd
}

async function backUp(cwd, env, copy = join(scratchFolder(), 'copy')) {
  return { ...(await runCommand(['backup', copy], { cwd, env })), copy }
}

t.test('every file that a setting names is copied, and the copy names only its own', async (t) => {
  const elsewhere = scratchFolder()
  const isFile = (name) => /_FILES?$/.test(name) && !/^(FLEET_AUTH|DATABASE)_/.test(name)
  const names = SETTING_NAMES.filter(isFile)
  for (const name of names) {
    writeFileSync(join(elsewhere, `${name}.target`), `text of ${name}`)
    symlinkSync(`${name}.target`, join(elsewhere, name))
  }
  for (const name of ['ca.pem', 'ca-key-0a.pem']) writeFileSync(join(elsewhere, name), name)
  const cwd = await serverFolder(
    ...names.map((name) => `${name}=${join(elsewhere, name)}`),
    `CERTS_DIR=${elsewhere}`,
    `DATA_DIR=${elsewhere}`,
    `DATABASE_URL=${DATABASE}`
  )
  const { code, copy, stderr } = await backUp(cwd)
  t.equal(code, 0)
  t.match(stderr, "The announced CA's private key")
  const settings = settingsIn(copy)
  t.strictSame(Object.keys(settings).sort(), names.sort())
  for (const name of names) t.equal(read(copy, settings[name]), `text of ${name}`)
  t.strictSame(readdirSync(join(copy, 'certs')).sort(), ['ca-key-0a.pem', 'ca.pem'])
  const isShared = (name) => (statSync(join(copy, name)).mode & 0o077) !== 0
  t.strictSame(['.', ...readdirSync(copy, { recursive: true })].filter(isShared), [])
})

t.test('what is not taken is named, and no value is', async (t) => {
  const cwd = await serverFolder('JWT_SECRET=overruled', 'JWT_TTL=2h', 'OTHER=hidden-1')
  writeFileSync(join(cwd, 'data/jwt-secret'), 'unused')
  const env = { JWT_SECRET: 'hidden-2', JWT_TTL: '2h', DATA_DIR: join(cwd, 'data') }
  const { code, copy, stdout, stderr } = await backUp(cwd, { ...env, FLEET_AUTH_URL: 'hidden-3' })
  t.equal(code, 0)
  t.strictSame(settingsIn(copy), { JWT_TTL: '2h' })
  t.strictSame(readdirSync(join(copy, 'data')), ['fleet-auth.db'])
  for (const gap of ['JWT_SECRET,', 'OTHER', 'FLEET_AUTH_URL', 'The admins', 'The certificate']) {
    for (const text of [stderr, read(copy, '.env')]) t.match(text, `Not in the backup: ${gap}`)
  }
  t.match(stderr, 'Start the copy without DATA_DIR')
  t.notMatch(stdout + stderr + read(copy, '.env'), /hidden|overruled/)
})

t.test('a value comes back from its line as it was', async (t) => {
  for (const value of ['a:b', ' a # b ', "it's", `"'`, '\'"`', 'a\'"`”’', '$HOME\\n', '“a”']) {
    const line = envFileLine('ADMINS', value)
    t.strictSame(parseEnvFile(line, ['ADMINS'], ['ADMINS']), { ADMINS: value })
  }
})

t.test("with PostgreSQL it takes the URL's files, and says if it lacks the data", async (t) => {
  const cwd = scratchFolder()
  const urlWith = (ca) => `postgres://u:hidden@127.0.0.1:1/db?sslrootcert=${ca}&sslmode=verify-full`
  const [url, copied] = [urlWith(`${cwd}/db%20ca.pem`), urlWith('postgres/sslrootcert.pem')]
  writeFileSync(join(cwd, 'db ca.pem'), 'the CA')
  writeFileSync(join(cwd, 'url'), url)

  const fromFile = await backUp(cwd, { DATABASE_URL_FILE: 'url' })
  t.match(fromFile, { code: 0, stdout: 'but not its data', stderr: "PostgreSQL's data, because" })
  t.notMatch(fromFile.stderr, 'hidden')
  t.equal(read(fromFile.copy, settingsIn(fromFile.copy).DATABASE_URL_FILE), `${copied}\n`)
  t.equal(read(fromFile.copy, 'postgres/sslrootcert.pem'), 'the CA')

  const fromEnvironment = await backUp(cwd, { DATABASE_URL: url })
  t.match(fromEnvironment.stderr, /DATABASE_URL, which is set in the environment.*postgres\/url/)
  const start = await runCommand(['status'], { cwd: fromEnvironment.copy })
  t.match(start, { code: 1, stderr: 'names an empty file' }, 'it does not start empty')

  writeFileSync(join(cwd, '.env'), `DATABASE_URL=${url}`)
  t.strictSame(settingsIn((await backUp(cwd)).copy), { DATABASE_URL: copied })
})

t.test('it needs no write lock, and neither migrates nor changes the database', async (t) => {
  const cwd = await serverFolder()
  const live = join(cwd, DATABASE)
  await sql(live, "delete from fleet_auth_migrations where name > '002'")
  const before = readFileSync(live)
  t.equal((await backUp(cwd)).code, 0)
  t.ok(before.equals(readFileSync(live)))

  const unlock = await lockWrites(live)
  const { code, copy } = await backUp(cwd)
  await unlock()
  t.equal(code, 0)
  t.equal((await sql(join(copy, DATABASE), 'select * from fleet_auth_migrations')).length, 1)
})

t.test('a folder that is not empty is left alone, and an empty one is made private', async (t) => {
  const cwd = await serverFolder()
  const copy = join(scratchFolder(), 'copy')
  mkdirSync(copy, { mode: 0o755 })
  t.equal((await backUp(cwd, {}, copy)).code, 0)
  t.equal(statSync(copy).mode & 0o777, 0o700)
  t.match(await backUp(cwd, {}, copy), { code: 1, stderr: 'is not empty' })
  t.ok(existsSync(join(copy, DATABASE)))
  t.match(await backUp(cwd, {}, '.env'), { code: 1, stderr: 'is no folder' })
  t.match(await backUp(cwd, {}, 'disk/copy'), { code: 1, stderr: 'there is no folder disk' })
  t.match(await backUp(cwd, {}, ''), { code: 2 })
})

t.test('a backup that fails says why, and leaves nothing', async (t) => {
  const cwd = await serverFolder()
  writeFileSync(join(cwd, 'data/admins'), 'admin:a long password')
  writeFileSync(join(cwd, 'text'), 'no database '.repeat(100))
  await sql(join(cwd, 'other.db'), 'create table other (id)')
  const [{ rootpage }] = await sql(
    join(cwd, DATABASE),
    "select rootpage from sqlite_master where name = 'fleet_auth_users'"
  )
  const pages = readFileSync(join(cwd, DATABASE))
  writeFileSync(join(cwd, 'damaged.db'), pages.fill(0xff, (rootpage - 1) * 4096, rootpage * 4096))

  for (const [env, stderr, code = 1] of [
    [{ DATA_DIR: 'nowhere' }, 'there is no database at nowhere'],
    [{ DATABASE_URL: 'text' }, 'DATABASE_URL cannot be read'],
    [{ DATABASE_URL: 'other.db' }, 'has no tables of fleet-auth'],
    [{ DATABASE_URL: 'damaged.db' }, 'the database is damaged'],
    [{ VIEWERS_FILE: 'missing' }, 'VIEWERS_FILE: cannot read missing'],
    [{ JWT_SECRET_FILE: 'hidden' }, /^(?!.*hidden).*JWT_SECRET_FILE cannot be read/],
    [{ FLEET_AUTH_URL: 'https://localhost:1', FLEET_AUTH_API_KEY: 'k' }, 'cannot call a server', 2]
  ]) {
    const result = await backUp(cwd, env)
    t.match(result, { code, stderr, stdout: /^$/ }, String(stderr))
    t.notOk(existsSync(result.copy))
  }
})
