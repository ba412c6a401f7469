import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../support/tap.js'
import { typedOrFromFile } from '../../dist/server/settings/secret-files.js'
import { scratchFolder } from '../support/database.js'
import { SECRET, startHost } from '../support/host.js'
import {
  COMMAND,
  fleetAuthCommand,
  generatedAdmin,
  launch,
  ROOT,
  startServer
} from '../support/server.js'
import { runCommand } from '../support/command.js'

const INFO = 30
const WARN = 40

function fileWith(content) {
  const path = join(scratchFolder(), 'file')
  writeFileSync(path, content)
  return path
}

function generatedIn({ stdout }) {
  const lines = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  return lines.filter(({ msg }) => msg === 'generated').map(({ level, file }) => [level, file])
}

t.test('a setting from a file loses its final line end, and nothing else', async (t) => {
  const read = (content, JWT_SECRET) => {
    return typedOrFromFile({ JWT_SECRET, JWT_SECRET_FILE: fileWith(content) }, 'JWT_SECRET')
  }
  const marked = '\ufeffké\r\n'
  for (const content of ['ké', 'ké\n', marked, Buffer.from(marked, 'utf16le')]) {
    t.equal(read(content), 'ké')
  }
  t.equal(read(' a\r\n"b" #\n\n'), ' a\r\n"b" #\n')
  t.strictSame([read('key\n', 'key'), read('key\n', 'key\n')], ['key', 'key\n'], 'both forms agree')
  t.throws(() => read('key\n', 'other'), /^JWT_SECRET and JWT_SECRET_FILE differ/)
  for (const content of ['', '\n']) t.throws(() => read(content), /^JWT_SECRET_FILE .* empty/)
  for (const content of [Buffer.from([0x61, 0xe9]), 'a\0b']) {
    t.throws(() => read(content), /^JWT_SECRET_FILE .* not plain text/)
  }
  const misplaced = { DATABASE_URL_FILE: 'postgres://me:MARKER@db/name' }
  const withoutValue = /^DATABASE_URL_FILE cannot be read(?!.*MARKER)/
  t.throws(() => typedOrFromFile(misplaced, 'DATABASE_URL'), withoutValue)
})

t.test('a replica set up by files shares the database and the key', async (t) => {
  const other = await startHost(t)
  const user = await other.create()
  const env = {
    ADMINS: 'ann:long enough',
    DATABASE_URL_FILE: fileWith(`${other.database}\n`),
    JWT_SECRET_FILE: fileWith(`${SECRET}\n`)
  }
  const server = await startServer(t, env, { bare: true })
  t.strictSame(await other.statuses(await server.token(user)), [200])
  t.equal(existsSync(join(server.cwd, 'data')), false)

  const backup = await runCommand(['export'], { env: { ...env, JWT_SECRET_FILE: 'missing' } })
  t.equal(JSON.parse(backup.stdout).user, user.user, 'an export needs no key')
})

t.test('the warning of a padded secret names its setting', async (t) => {
  const other = await startHost(t)
  const server = await startServer(t, { DATABASE_URL: other.database, JWT_SECRET: `${SECRET}\n` })
  t.strictSame(await server.statuses(await other.token(await other.create())), [200])
  await server.stop()
  t.match(
    server.logs().filter(({ option }) => option),
    [{ level: WARN, option: 'JWT_SECRET' }]
  )
})

t.test('a start logs each file that it generates, even if it then fails', async (t) => {
  const cwd = scratchFolder()
  const start = async () => (await startServer(t, {}, { cwd, bare: true })).stop()
  const first = await start()
  const caKey = readdirSync(join(cwd, 'certs')).find((name) => name.startsWith('ca-key-'))
  const certs = ['key.pem', caKey, 'ca.pem', 'cert.pem'].map((name) => `certs/${name}`)
  const files = ['data/jwt-secret', 'data/admins', ...certs]
  t.strictSame(
    generatedIn(first),
    [...files, 'data/fleet-auth.db'].map((file) => [INFO, file])
  )
  t.notMatch(first.stdout, generatedAdmin(cwd).password)

  rmSync(join(cwd, 'data/admins'))
  t.strictSame(generatedIn(await start()), [[WARN, 'data/admins']])

  rmSync(join(cwd, 'data/jwt-secret'))
  const failed = await fleetAuthCommand(['serve'], { cwd, env: { JWT_TTL: 'soon' } })
  t.strictSame([failed.code, generatedIn(failed)], [1, [[WARN, 'data/jwt-secret']]])
})

t.test('a Node that cannot require() ES modules is told what is needed', async (t) => {
  const cwd = scratchFolder()
  const args = ['--no-experimental-require-module', COMMAND, 'serve']
  const options = { cwd, env: { PORT: '0' }, timeout: 60_000 }
  const { code, stderr } = await launch(process.execPath, args, options).exited
  t.strictSame([code, readdirSync(cwd)], [1, []])

  const read = (file) => readFileSync(join(ROOT, file), 'utf8')
  const { engines } = JSON.parse(read('package.json'))
  const [, older, newer] = /^\^(20\.\d+)\.0 \|\| >=(22\.\d+)\.0$/.exec(engines.node)
  const needs = `needs Node ${older} or a later 20, or Node ${newer} or later`
  t.match(stderr, `fleet-auth: this ${needs}`)
  t.match(read('README.md'), needs)
})
