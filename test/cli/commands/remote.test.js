// What is particular to commands that call a server. commands.test.js has what both ways share.
import { once } from 'node:events'
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import t from '../../support/tap.js'
import { timeLimitOf } from '../../../dist/cli/remote/transport.js'
import { controlClock, DAY, HOUR, MINUTE } from '../../support/clock.js'
import { runCommand, undoIn } from '../../support/command.js'
import { scratchFolder } from '../../support/database.js'
import { names } from '../../support/fleet.js'
import { startHost, times } from '../../support/host.js'
import { COMMAND, fleetAuthCommand, freePort, launch } from '../../support/server.js'
import { startServerHere } from '../../support/server-here.js'
import { remoteSettings } from '../../support/transports.js'

const host = await startHost(t)
const settings = await remoteSettings(host)

function run(line, env = {}, cwd) {
  const args = Array.isArray(line) ? line : line.split(' ')
  return runCommand(args, { env: { ...settings, ...env }, cwd })
}

/** Serves the host under /fleet-auth. `spoil` may ruin a reply that the host has given. */
async function startProxy(t, spoil = () => false) {
  const calls = []
  const proxy = createServer(async (incoming, outgoing) => {
    const { method, headers, url } = incoming
    const call = { method, url, body: String(await buffer(incoming)) }
    calls.push(call)
    const target = host.origin + url.replace('/fleet-auth', '')
    const [reply] = await once(request(target, { method, headers }).end(call.body), 'response')
    const body = await buffer(reply)
    if (!spoil(call, outgoing)) outgoing.writeHead(reply.statusCode, reply.headers).end(body)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => proxy.close().closeAllConnections())
  return { calls, env: { FLEET_AUTH_URL: `http://127.0.0.1:${proxy.address().port}/fleet-auth/` } }
}

t.test('a server is called with --url, or with both its address and a key', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'key'), `${settings.FLEET_AUTH_API_KEY}\r\n`)
  const [noUrl, noKey] = [{ FLEET_AUTH_URL: '' }, { FLEET_AUTH_API_KEY: '' }]
  t.has(await run(`status --url ${host.url}`, noUrl), { code: 0 })
  t.has(await run('status', { ...noKey, FLEET_AUTH_API_KEY_FILE: 'key' }, cwd), { code: 0 })
  for (const [line, env, code, stderr] of [
    ['status', noUrl, 1, /there is no database/],
    ['status', noKey, 1, /there is no database.*only beside FLEET_AUTH_API_KEY/],
    ['status', { ...noKey, FLEET_AUTH_APIKEY: 'x' }, 1, /Did you mean FLEET_AUTH_API_KEY\?/],
    [`status --url ${host.url}`, noKey, 2, /--url needs an API key/],
    ['status --url=', {}, 2, /--url: .*must begin with https/],
    ['status --ca-file key', noUrl, 2, /--ca-file needs --url/],
    ['status --ca-file key', {}, 1, /key has no certificate/],
    ['status --api-key=MARKER', {}, 2, /^(?!.*MARKER).*never an argument/],
    ['status', { FLEET_AUTH_API_KEY: 'MARKER' }, 1, /^(?!.*MARKER).*begins with faak_/]
  ]) {
    t.match(await run(line, env, cwd), { code, stderr }, String(stderr))
  }
})

t.test('with only the address or only the key, a command names its database', async (t) => {
  const cwd = scratchFolder()
  const file = join(cwd, 'local.db')
  const local = await startHost(t, { database: file })
  await local.create({ group: 'berlin' })
  const here = { DATABASE_URL: 'local.db', FLEET_AUTH_URL: '', FLEET_AUTH_API_KEY: '' }
  const onlyUrl = { ...here, FLEET_AUTH_URL: host.url }
  for (const [env, missing] of [
    [onlyUrl, 'FLEET_AUTH_URL is set without FLEET_AUTH_API_KEY'],
    [{ ...here, FLEET_AUTH_API_KEY: 'x' }, 'FLEET_AUTH_API_KEY is set without FLEET_AUTH_URL'],
    [{ ...here, FLEET_AUTH_API_KEY_FILE: 'x' }, '_KEY_FILE is set without FLEET_AUTH_URL']
  ]) {
    for (const line of ['user ban --group berlin --yes', 'export']) {
      const { code, stderr } = await run(line, env, cwd)
      t.equal(code, 0)
      t.match(stderr.split('\n')[0], new RegExp(`${missing}, .* no server.* /.*/local.db`), line)
    }
  }
  t.has(await run('user list', here, cwd), { code: 0, stderr: '' })

  const port = await freePort()
  for (const [url, name] of [
    [`postgres://u:MARKER@127.0.0.1:${port}/fleet`, `database fleet at 127.0.0.1:${port}.`],
    [`postgres://127.0.0.1:${port}/fleet?password=MARKER`, 'database fleet at'],
    [`postgres://127.0.0.1:${port}/MARKER@127.0.0.1/fleet`, 'database in DATABASE_URL'],
    ['postgress://u:MARKER@127.0.0.1/fleet', 'database in DATABASE_URL']
  ]) {
    const { code, stderr } = await run('status', { ...onlyUrl, DATABASE_URL: url })
    t.match({ code, warning: stderr.split('\n')[0] }, { code: 1, warning: name })
    t.notMatch(stderr, 'MARKER')
  }
})

t.test("a call to a server needs none of a local server's files", async (t) => {
  const [unreadable, malformed, partial] = [scratchFolder(), scratchFolder(), scratchFolder()]
  // Permissions would not stop root.
  mkdirSync(join(unreadable, '.env'))
  writeFileSync(join(malformed, '.env'), 'not a setting\n')
  writeFileSync(join(partial, '.env'), `FLEET_AUTH_URL=${host.url}\nDATABASE_URL_FILE=missing\n`)
  const [noUrl, noKey] = [{ FLEET_AUTH_URL: '' }, { FLEET_AUTH_API_KEY: '' }]

  t.has(await run('status', { DATABASE_URL_FILE: 'missing' }), { code: 0, stderr: '' })
  t.has(await run('status', noUrl, partial), { code: 0, stderr: '' })
  t.match(await run('status', noKey, partial), { code: 1, stderr: /DATABASE_URL_FILE cannot/ })
  for (const cwd of [unreadable, malformed]) {
    const ignored = { code: 0, stderr: /warning: .env is ignored/ }
    t.match(await run('status', {}, cwd), ignored)
    t.match(await run(`status --url ${host.url}`, noUrl, cwd), ignored)
    // The file may hold the other half, or name the database.
    const needed = { code: 1, stderr: /^fleet-auth: (?!warning).*\.env/ }
    t.match(await run('status', noUrl, cwd), needed)
    t.match(await run(`status --url ${host.url}`, noKey, cwd), needed)
    t.match(await fleetAuthCommand(['serve'], { env: settings, cwd }), needed)
  }
})

t.test('import and export touch no database when a server is named', async (t) => {
  const cwd = scratchFolder()
  const refusal = { code: 2, stdout: /^$/, stderr: /cannot call a server/ }
  t.match(await run('import -', {}, cwd), refusal)
  t.match(await run('export', { DATABASE_URL: host.database }), refusal)
  t.match(await run(`export --url ${host.url}`, { FLEET_AUTH_URL: '' }), refusal)
  t.strictSame(readdirSync(cwd), [])
})

t.test('no database code is loaded, even to word a failure', async (t) => {
  const hook = `import { writeSync } from 'node:fs'
    export function load(url, context, next) {
      writeSync(2, url + '\\n')
      return next(url, context)
    }`
  const asUrl = (source) => `data:text/javascript,${encodeURIComponent(source)}`
  const register = `import { register } from 'node:module'
    register(${JSON.stringify(asUrl(hook))})`
  for (const [line, expected] of Object.entries({ 'key create': 0, 'user show nobody': 3 })) {
    const args = ['--import', asUrl(register), COMMAND, ...line.split(' ')]
    const options = { env: settings, cwd: scratchFolder() }
    const { code, stderr } = await launch(process.execPath, args, options).exited
    t.equal(code, expected)
    t.match(stderr, 'dist/cli/remote/transport.js')
    t.notMatch(stderr, /string-width|iconv-lite/, 'nor what is slow to load and seldom needed')
    t.notMatch(
      stderr,
      /dist\/(store|entities|plugins|host)\/|node_modules\/(@mikro|sqlite|pg|fastify)/
    )
  }
})

t.test('a dead key, a short role and a server with no keys each say so', async (t) => {
  const clock = controlClock(t)
  const own = await startHost(t)
  const [expired, revoked] = [await remoteSettings(own, { ttl: '1h' }), await remoteSettings(own)]
  await run(`api-key revoke ${revoked.FLEET_AUTH_API_KEY}`, revoked)
  clock.setSystemTime(Date.now() + DAY)
  const old = { FLEET_AUTH_URL: (await startHost(t, { routes: ['users', 'fleet'] })).url }
  for (const [line, env, stderr] of [
    ['status', { FLEET_AUTH_URL: own.url }, /does not know this API key/],
    ['status', expired, /has expired/],
    ['user ban a', revoked, /was revoked/],
    ['user ban a', await remoteSettings(own, { role: 'viewer' }), /role falls short/],
    ['api-key create more --role admin', await remoteSettings(own), /role falls short/],
    ['status', old, /too old for API keys/],
    ['api-key list', old, /too old for API keys/],
    ['user show a', { FLEET_AUTH_URL: `${own.url}/typo` }, /no such route.*its path/]
  ]) {
    t.match(await run(line, env), { code: 1, stderr }, `${line}: ${stderr}`)
  }
})

t.test('only a change whose reply was lost is in doubt', async (t) => {
  const away = { FLEET_AUTH_URL: `http://127.0.0.1:${await freePort()}` }
  const certain = { code: 1, stderr: /^(?!.*may have).*did not answer/ }
  t.match(await run('user add lost', away), certain)

  const cut = await startProxy(t, ({ method }, reply) => method === 'POST' && reply.destroy())
  const warning = { code: 1, stderr: /The change may have been made/ }
  t.match(await run('user add lost', cut.env), warning)
  t.strictSame(await names(host, { prefix: 'lost' }), ['lost'])
  t.match(await run('user ban lost --dry-run', cut.env), certain)

  const late = await startProxy(t, ({ method }, reply) => {
    return method === 'POST' && reply.writeHead(504).end('<h1>Gateway Timeout</h1>')
  })
  t.match(await run('user ban lost', late.env), warning)
})

t.test('a ban that is repeated after a lost reply has one undo', async (t) => {
  await times(2, (index) => host.auth.createUser({ user: `twice-${index}` }))
  const cut = await startProxy(t, ({ method }, reply) => method === 'POST' && reply.destroy())
  const lost = await run('user ban --prefix twice --yes', cut.env)
  const [, flag] = /Run it again with (--batch [\w-]+)/.exec(lost.stderr)
  const repeat = await run(`user ban --prefix twice --yes ${flag}`)
  t.match(repeat, { code: 0, stdout: /^Banned 0 users/, stderr: /^To undo/ })
  await run(undoIn(repeat))
  t.equal((await names(host, { prefix: 'twice', active: true })).length, 2)
  t.notMatch((await run(`user ban --prefix nobody --yes ${flag}`)).stderr, 'To undo')
})

t.test('an undo begins as the ban did, and names its CA from any folder', async (t) => {
  const server = await startServerHere(t)
  const { key } = (await server.admin('POST', '/api-key', { name: 'ci', role: 'admin' })).body
  const env = { FLEET_AUTH_URL: `https://localhost:${server.port}`, FLEET_AUTH_API_KEY: key }
  await server.create({ 'user-name': 'a' })
  const ban = (more) => run('user ban a --ca-file certs/ca.pem', { ...env, ...more }, server.cwd)
  t.has(await run(undoIn(await ban()), env), { stdout: 'Unbanned 1 user: a\n' })
  t.match((await ban({ npm_lifecycle_event: 'npx' })).stderr, /^npx fleet-auth user unban /m)
})

t.test('a long list takes few calls, and says how far it came', async (t) => {
  const given = Array.from({ length: 3000 }, (_, index) => `machine-${index}`)
  await times(1000, (index) => host.auth.createUser({ user: given[index * 3] }))
  const { calls, env } = await startProxy(t)
  const { stdout, stderr } = await run(['user', 'ban', ...given], env)
  t.match(stdout, /^Banned 1,000 users: machine-0, machine-1002, /)
  const missing = given.filter((_, index) => index % 3 !== 0)
  t.equal(stderr.split('\n').at(-2), `fleet-auth: there is no user named "${missing.join('", "')}"`)
  t.ok(calls.length < 120, `${calls.length} calls`)

  const cut = await startProxy(t, ({ body }, reply) => body.includes('-999"') && reply.destroy())
  t.match(await run(['user', 'unban', ...given], cut.env), {
    code: 1,
    stderr: /only in part.* \d+ users had been changed.*may have been made/
  })
})

t.test('a change to many users may take hours, and a read may not', async (t) => {
  for (const path of ['fleet/ban', 'fleet/delete', 'join-key/0/revoke']) {
    t.ok(timeLimitOf({ path }) > HOUR, path)
  }
  t.ok(timeLimitOf({ path: 'fleet' }) < MINUTE)
})

t.test("over TLS, a provisioner's key gives the lines that the server's folder does", async (t) => {
  const server = await startServerHere(t, { SERVER_URL: 'https://auth.example.com' })
  const terms = { name: 'ci', role: 'provisioner', groups: ['lab'] }
  const { key } = (await server.admin('POST', '/api-key', terms)).body
  const env = { FLEET_AUTH_URL: `https://localhost:${server.port}`, FLEET_AUTH_API_KEY: key }
  t.match(await run('key create', env), { code: 1, stderr: /is not trusted.*--ca-file/ })

  env.FLEET_AUTH_CA_FILE = join(server.cwd, 'certs/ca.pem')
  const local = { DATABASE_URL: server.database, SERVER_URL: 'https://auth.example.com' }
  const here = await runCommand(['key', 'create', '--group', 'lab'], {
    env: local,
    cwd: server.cwd
  })
  const there = await run('key create --group lab', env)
  const withoutKey = ({ stdout }) => stdout.replace(/fajk_\w+|^Id .*/gm, '')
  t.match(there.stdout, /--pinnedpubkey .*agent\.mjs/)
  t.equal(withoutKey(there), withoutKey(here))
  t.match(await run('key create --group other', env), { code: 1, stderr: /role falls short/ })
  t.has(await run(`key revoke ${/fajk_\w+/.exec(there.stdout)}`, env), { code: 0 })
})
