// The sidecar as a process: its settings, addresses, log and signals.
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { networkInterfaces } from 'node:os'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import t from 'tap'
import { runAgentCommand } from '../../dist/client/command/index.js'
import { bearer, outcome } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { savedAs } from '../support/saved-as.js'
import { freePort } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { sidecarSettings, startSidecar } from '../support/sidecar.js'

const server = await startServerHere(t, { HOST: '127.0.0.1' })
const { env } = await sidecarSettings(server)
const token = await server.token(await server.create())
const READY = 'Ready: the server answers.'
const statusAt = async (sidecar, path) => (await sidecar.call('GET', path)).status

/** Runs the command in this process, until it ends by itself or has logged `last`. */
async function runHere(args, more = {}, last = /Ready/) {
  const [stderr, signals] = [new PassThrough(), {}]
  let log = ''
  stderr.on('data', (line) => last.test((log += line)) && signals.SIGTERM())
  const on = (name, listener) => Object.assign(signals, { [name]: listener })
  const io = { env: { ...env, ...more }, stdout: new PassThrough(), stderr, on, once: on }
  return { code: await runAgentCommand(['sidecar', ...args], io, 'agent'), log }
}

t.test('a mistake ends it with one line that names the cause', async (t) => {
  const folder = scratchFolder()
  const file = join(folder, 'notes')
  writeFileSync(file, 'my notes')
  const mistakes = [
    ['', /Set SERVER_URL/, { SERVER_URL: '' }],
    ['', /Set API_KEY_FILE or API_KEY/, { API_KEY: '' }],
    ['', /begins with faak_/, { API_KEY_FILE: file }],
    ['', /API_KEY_FILE names no file/, { API_KEY_FILE: env.API_KEY }],
    ['', /pin/i, { PIN: 'sha256//...' }],
    [`--api-key ${env.API_KEY}`, /never an argument/],
    ['--state-dir a', /sidecar does not take --state-dir/],
    ['--max-lag 2m', /--max-lag must be from 1s to 1m/],
    ['--outage-grace soon', /--outage-grace must/],
    ['--mode 600', /for a Unix socket/],
    ...['4004', ':4004', '::1:4004', 'a:65536'].map((bad) => [`--listen ${bad}`, /HOST:PORT/]),
    ['--listen http://127.0.0.1:4004', /takes no URL/],
    [`--listen 127.0.0.1:${server.port}`, /is in use/],
    [`--listen ${file}`, /no socket/],
    [`--listen ${folder}/none/a`, /folder is missing/],
    [`--listen ${folder}/${'a'.repeat(103)}`, /103 bytes/]
  ]
  for (const [line, message, more] of mistakes) {
    const { code, log } = await runHere(line.split(' ').filter(Boolean), more)
    t.strictSame([code, log.split('\n').length], [1, 2], String(message))
    t.match(log, message)
    t.notOk(log.includes(env.API_KEY))
  }
  t.equal(readFileSync(file, 'utf8'), 'my notes')
})

t.test('a key file works however it was saved', async (t) => {
  const API_KEY_FILE = join(scratchFolder(), 'key')
  for (const [how, bytes] of savedAs(`${env.API_KEY}\n`)) {
    writeFileSync(API_KEY_FILE, bytes)
    const more = { API_KEY_FILE, API_KEY: '' }
    const { log } = await runHere(['--listen', '127.0.0.1:0'], more, /Ready|trying/)
    t.match(log, READY, how)
  }
})

t.test('it warns of any address but loopback', async (t) => {
  const addresses = Object.values(networkInterfaces()).flat()
  const hasIpv6 = addresses.some(({ address }) => address === '::1')
  const warns = { 'localhost:0': false, '0.0.0.0:0': true }
  if (hasIpv6) Object.assign(warns, { '[::1]:0': false, '[::]:0': true })
  for (const [address, expected] of Object.entries(warns)) {
    const { code, log } = await runHere(['--listen', address])
    t.strictSame([code, log.includes('Warning')], [0, expected], address)
  }
})

t.test("a Unix socket is taken over from a killed sidecar, never a live one's", async (t) => {
  const path = join(scratchFolder(), 'a.sock')
  const first = await startSidecar(t, env, ['--listen', path])
  t.equal(statSync(path).mode & 0o777, 0o666)
  t.match(await runHere(['--listen', path]), { code: 1, log: /is in use/ })
  t.strictSame(await first.statuses(token), [200])

  await first.run.stop('SIGKILL')
  t.ok(existsSync(path))
  const second = await startSidecar(t, env, ['--listen', `unix:${path}`, '--mode', '660'])
  t.equal(statSync(path).mode & 0o777, 0o660)
  t.strictSame(await second.statuses(token), [200])
  t.equal((await second.run.stop()).code, 0, 'with an idle connection open')
  t.notOk(existsSync(path))
})

t.test('it starts while the server is away, and logs each change once', async (t) => {
  const PORT = String(await freePort())
  const sidecar = await startSidecar(t, { ...env, SERVER_URL: `https://127.0.0.1:${PORT}` })
  for (let round = 0; round < 3; round++) {
    const reply = await sidecar.check(token)
    t.match(reply, { status: 503, headers: { 'retry-after': '1' } })
    t.notMatch(reply.text, PORT, 'callers do not learn of the server')
  }
  t.strictSame([await statusAt(sidecar, '/health'), await statusAt(sidecar, '/ready')], [200, 503])

  await t.test('the server comes', async (t) => {
    const shared = { DATABASE_URL: server.database, CERTS_DIR: join(server.cwd, 'certs') }
    await startServerHere(t, { HOST: '127.0.0.1', PORT, ...shared })
    await eventually(async () => (await statusAt(sidecar, '/ready')) === 200)
    t.strictSame(await sidecar.statuses(token), [200])
  })
  await eventually(async () => (await statusAt(sidecar, '/ready')) === 503)
  t.strictSame(await sidecar.statuses(token), [503])
  await sidecar.run.stop()
  const away = /did not answer.*Still trying/
  t.match(sidecar.lines(), [/^Listening/, away, READY, away, 'Stopped.'])
})

t.test('an idle sidecar tells when its outage grace begins and ends', async (t) => {
  let sidecar
  await t.test('the server runs', async (inner) => {
    const { env: own } = await sidecarSettings(await startServerHere(inner, { HOST: '127.0.0.1' }))
    sidecar = await startSidecar(t, own, ['--outage-grace', '2s'])
    await inner.resolves(sidecar.told(/Ready/))
  })
  await sidecar.told(/No outage grace/)
  t.match(sidecar.lines(), [/^Listening/, READY, /Still trying/, /checks get 503/])
})

t.test('a revoked key makes it unready, and SIGHUP takes a new one', async (t) => {
  const API_KEY_FILE = join(scratchFolder(), 'key')
  const doomed = await sidecarSettings(server)
  writeFileSync(API_KEY_FILE, doomed.env.API_KEY)
  const sidecar = await startSidecar(t, { ...env, API_KEY_FILE })
  async function reload(key, pattern) {
    writeFileSync(API_KEY_FILE, key)
    sidecar.run.child.kill('SIGHUP')
    await sidecar.told(pattern)
  }
  await reload(doomed.env.API_KEY, /no file has changed/)
  await reload('', /is empty\. The old files stay/)
  t.strictSame(await sidecar.statuses(token), [200])

  await server.admin('POST', `/api-key/${doomed.id}/revoke`, {})
  t.equal(await statusAt(sidecar, '/ready'), 503)
  t.strictSame(outcome(await sidecar.check(token)), [503, 'store_unavailable'])
  await sidecar.told(/api_key_revoked/)
  await reload(env.API_KEY, /new files are in use\.\n.*Ready/)
  t.strictSame(await sidecar.statuses(token), [200])
  t.notMatch(sidecar.run.stderr, /faak_|eyJ/)
})

t.test('clients that stall hold up neither checks nor a stop', async (t) => {
  const sidecar = await startSidecar(t, env)
  const head = `POST /verify HTTP/1.1\r\nHost: a\r\nAuthorization: ${bearer(token)}\r\n`
  const [midHead, midBody] = [head, `${head}Content-Length: 9999999999\r\n\r\nab`].map((start) => {
    const socket = connect(sidecar.port, '127.0.0.1').on('error', () => {})
    t.teardown(() => socket.destroy())
    socket.write(start)
    return socket.setEncoding('utf8')
  })
  t.match(await once(midBody, 'data'), [/^HTTP\/1.1 200 [^]*timeout=130/])
  t.strictSame(await sidecar.statuses(token), [200])

  const stopped = sidecar.run.stop()
  await eventually(() =>
    fetch(sidecar.url).then(
      () => false,
      () => true
    )
  )
  midHead.write('\r\n')
  t.match(await once(midHead, 'data'), [/^HTTP\/1.1 200 [^]*connection: close/i])
  t.equal((await stopped).code, 0)
})

const AS_FIRST = ['--user', '--map-root-user', '--pid', '--kill-child']
const skip = spawnSync('unshare', [...AS_FIRST, 'true']).status !== 0 && 'no namespaces here'
t.test('as process 1, as in a container, it still obeys SIGTERM', { skip }, async (t) => {
  const { run } = await startSidecar(t, env, [], ['unshare', ...AS_FIRST, process.execPath])
  const { pid } = run.child
  const own = spawnSync('pgrep', ['-P', String(pid)], { encoding: 'utf8' }).stdout.trim()
  t.match(readFileSync(`/proc/${own}/status`, 'utf8'), /^NSpid:.*\t1$/m)
  process.kill(Number(own), 'SIGTERM')
  t.match(await run.exited, { code: 0, stderr: /Stopped/ })
})
