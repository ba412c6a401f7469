// The agent's command, and the lines that fetch it, as real processes.
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync
} from 'node:fs'
import { createServer } from 'node:https'
import { once } from 'node:events'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { unattendedLines } from '../../dist/core/joining/join-command.js'
import { selfSignedPair } from '../support/certificates.js'
import { claimsOf, userPath } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { startServerHere } from '../support/server-here.js'
import { COMMAND, freePort, launch, ROOT } from '../support/server.js'

const AGENT = join(ROOT, 'dist/agent.mjs')
const IS_ROOT = process.getuid() === 0
const NOBODY = 65534
const WRONG_PIN = `sha256//${'A'.repeat(43)}=`

const read = (...path) => (existsSync(join(...path)) ? readFileSync(join(...path), 'utf8') : '')

async function openFleet(t, settings = {}) {
  const server = await startServerHere(t, settings)
  const { url, pin } = (await server.call('GET', '/console/join-target.json')).body
  const machine = async () => {
    const { key } = await server.joinKey()
    return { SERVER_URL: url, PIN: pin, JOIN_KEY: key, STATE_DIR: join(scratchFolder(), 'state') }
  }
  return { server, url, pin, machine }
}

function agent(t, args, env) {
  const run = launch(process.execPath, [AGENT, ...args], { env, cwd: scratchFolder() })
  t.teardown(() => run.stop('SIGKILL'))
  return run
}

/** In an empty folder, and not as root. The shell reads the line as it would a pasted one. */
function paste(t, line, env) {
  const cwd = mkdtempSync(join(tmpdir(), 'machine-'))
  chmodSync(cwd, 0o777)
  const account = IS_ROOT ? { uid: NOBODY, gid: NOBODY } : {}
  const PATH = `${dirname(process.execPath)}:/usr/bin:/bin`
  const run = launch('sh', [], {
    cwd,
    input: line,
    env: { PATH, HOME: cwd, ...env },
    detached: true,
    ...account
  })
  t.teardown(async () => {
    if (!run.ended) process.kill(-run.child.pid, 'SIGKILL')
    await run.exited
    rmSync(cwd, { recursive: true })
  })
  return Object.assign(run, { cwd })
}

const tokenAfter = (old, ...path) => eventually(() => read(...path) !== old && read(...path))

const { server, url, pin, machine } = await openFleet(t)

async function linesOf(...flags) {
  const env = {
    DATABASE_URL: server.database,
    CERTS_DIR: dirname(server.certFile),
    SERVER_URL: url
  }
  const { stdout } = await runCommand(['key', 'create', ...flags], { env })
  const [withNode, withCurl] = stdout.split('\n').filter((line) => line.includes(' JOIN_KEY='))
  return { withNode, withCurl }
}

t.test('the line with Node leaves a machine joined, and its token file fresh', async (t) => {
  const brief = await openFleet(t, { JWT_TTL: '4s' })
  const target = (await brief.server.call('GET', '/console/join-target.json')).body
  const made = await brief.server.joinKey({ prefix: "o'lab $x-" })
  const [line] = Object.values(unattendedLines(target, made))
  const { cwd, child } = paste(t, line)
  const first = await tokenAfter('', cwd, 'fleet-agent/token')
  const second = await tokenAfter(first, cwd, 'fleet-agent/token')
  t.strictSame(await brief.server.statuses(second), [200])
  t.ok(claimsOf(second).sub.startsWith("o'lab $x-"))

  const [node] = read(`/proc/${child.pid}/task/${child.pid}/children`).split(' ')
  t.equal(
    read(`/proc/${node || child.pid}/cmdline`),
    'node\0agent.mjs\0run\0',
    'no key in an argument'
  )
})

t.test('the line with only curl saves credentials, and the agent goes on with them', async (t) => {
  const { withCurl } = await linesOf('--prefix', 'lab-')
  const { code, cwd } = await paste(t, withCurl).exited
  const [user, password] = read(cwd, 'fleet-agent/credentials').trim().split(':')
  t.match([code, user, (await server.login({ user, password })).status], [0, /^lab-/, 200])

  const { stdout } = await agent(t, ['token', '--state-dir', join(cwd, 'fleet-agent')], {
    SERVER_URL: url
  }).exited
  t.equal(claimsOf(stdout).sub, user)
})

t.test('the lines of a key for one user take that name', async (t) => {
  const { user } = await server.create()
  const { cwd } = paste(t, (await linesOf('--user', user)).withNode)
  t.equal(claimsOf(await tokenAfter('', cwd, 'fleet-agent/token')).sub, user)
})

t.test('no line runs what came under a wrong pin, with a redirect, or in part', async (t) => {
  for (const line of Object.values(await linesOf())) {
    const { code, cwd } = await paste(t, line.replaceAll(pin, WRONG_PIN)).exited
    t.strictSame([code, readdirSync(cwd)], [90, []])
  }

  const { key, cert } = await selfSignedPair('localhost')
  const heads = { moved: [302, { location: '/whole/' }], cut: [200, { 'content-length': 999 }] }
  const odd = createServer({ key, cert }, (request, response) => {
    const program = request.url.endsWith('.sh') ? 'echo ran' : 'console.log("ran")'
    const [status = 200, headers] = heads[request.url.split('/')[1]] ?? []
    response.writeHead(status, { ...headers, connection: 'close' }).end(program)
  }).listen(0, '127.0.0.1')
  await once(odd, 'listening')
  t.teardown(() => odd.close())
  const outcomes = { whole: [0, 'ran\n'], moved: [47, ''], cut: [18, ''] }
  for (const [path, expected] of Object.entries(outcomes)) {
    const target = { url: `https://localhost:${odd.address().port}/${path}`, hasPrograms: true }
    for (const line of Object.values(unattendedLines(target, { key: 'fajk_0' }))) {
      const trusting = `printf %s '${cert}' >ca.pem; ${line}`
      const { code, stdout } = await paste(t, trusting, { CURL_CA_BUNDLE: 'ca.pem' }).exited
      t.strictSame([code, stdout], expected, path)
    }
  }
})

t.test('run outlasts a ban and an outage, tells of each once, and stops on SIGTERM', async (t) => {
  const folder = scratchFolder()
  const settings = {
    PORT: String(await freePort()),
    CERTS_DIR: join(folder, 'certs'),
    DATABASE_URL: server.database
  }
  const stops = []
  const away = await openFleet({ teardown: (stop) => stops.push(stop) }, settings)
  const env = await away.machine()
  const [file, seen] = [join(folder, 'token'), join(folder, 'seen')]
  const exec = `printf '%s\\n' "$JOIN_KEY$(cat "$TOKEN_FILE")" >>${seen}`
  const owner = IS_ROOT ? ['--owner', `nobody:${NOBODY}`] : []
  const flags = ['--token-file', file, '--mode', '640', '--check-every', '1s', '--exec', exec]
  const run = agent(t, ['run', ...flags, ...owner], env)

  const first = await tokenAfter('', file)
  const { mode, uid } = statSync(file)
  t.strictSame([mode & 0o777, uid], [0o640, IS_ROOT ? NOBODY : process.getuid()])
  await eventually(() => /kept fresh/.test(run.stderr))
  const { sub: user } = claimsOf(first)
  await server.admin('PATCH', userPath(user), { active: false })
  await eventually(() => /banned/.test(run.stderr))
  await server.admin('PATCH', userPath(user), { active: true })
  const second = await tokenAfter(first, file)
  t.strictSame(await server.statuses(first, second), [401, 200])

  await eventually(() => /banned.*\n.*kept fresh/.test(run.stderr))
  for (const stop of stops.reverse()) await stop()
  await server.admin('DELETE', userPath(user, '/tokens'))
  await eventually(() => /did not answer/.test(run.stderr))
  t.equal(read(file), second, 'the token stays while the server is away')
  await startServerHere(t, settings)
  const third = await tokenAfter(second, file)
  await eventually(() => read(seen).includes(third))
  t.equal(read(seen), `${first}\n${second}\n${third}\n`, '--exec ran after each change')

  await eventually(() => run.stderr.endsWith('kept fresh.\n'))
  const { code, stdout, stderr } = await run.stop()
  t.strictSame([code, stdout, readdirSync(folder).sort()], [0, '', ['certs', 'seen', 'token']])
  const [fresh, ended] = [/is kept fresh/, /has ended the token/]
  const states = [fresh, ended, /banned/, fresh, /did not answer/, ended, fresh, /Stopped/, /^$/]
  t.match(stderr.split('\n'), states)
  for (const secret of [env.JOIN_KEY, read(env.STATE_DIR, 'password'), first, second, third]) {
    t.notOk(stderr.includes(secret))
  }
})

t.test('run waits for a server that is not there yet, where join gives up', async (t) => {
  const port = await freePort()
  const env = { ...(await machine()), SERVER_URL: url.replace(/\d+$/, port) }
  const run = agent(t, ['run'], env)
  t.match(await agent(t, ['join', '--tries', '3'], env).exited, {
    code: 75,
    stderr: /^.* later.\n$/
  })
  await eventually(() => run.stderr)
  const CERTS_DIR = dirname(server.certFile)
  await startServerHere(t, { PORT: String(port), CERTS_DIR, DATABASE_URL: server.database })
  await eventually(() => run.stderr.includes('kept fresh'), 40_000)
  t.match(run.stderr, /^.*ECONNREFUSED.*\n.*kept fresh.\n$/)
})

t.test('run outlasts SIGHUP, and says so', async (t) => {
  const run = agent(t, ['run'], await machine())
  await eventually(() => run.stderr.includes('kept fresh'))
  run.child.kill('SIGHUP')
  await eventually(() => run.ended || run.stderr.includes('SIGHUP'))
  t.match(await run.stop(), { code: 0, stderr: /SIGHUP is ignored.*\n.*Stopped/ })
})

t.test('run waits while the clock is behind the certificate', async (t) => {
  const pair = await selfSignedPair('later', 2, { startsInDays: 1 })
  const later = createServer(pair).listen(0, '127.0.0.1')
  t.teardown(() => later.close())
  await once(later, 'listening')
  const NODE_EXTRA_CA_CERTS = join(scratchFolder(), 'ca.pem')
  writeFileSync(NODE_EXTRA_CA_CERTS, pair.cert)
  const SERVER_URL = `https://localhost:${later.address().port}`
  const run = agent(t, ['run'], { ...(await machine()), SERVER_URL, PIN: '', NODE_EXTRA_CA_CERTS })
  await eventually(() => run.stderr)
  t.match(await run.stop(), { code: 0, stderr: /clock.* Still trying/ })
})

const asRoot = { skip: !IS_ROOT && 'it needs root' }

t.test('--exec runs once for a token file that run may not read', asRoot, async (t) => {
  const flags = ['--owner', 'nobody', '--exec', 'echo changed', '--check-every', '1s']
  const args = ['--bounding-set=-all,+chown', process.execPath, AGENT, 'run', ...flags]
  const run = launch('setpriv', args, { env: { ...(await machine()), PATH: process.env.PATH } })
  t.teardown(() => run.stop('SIGKILL'))
  await eventually(() => run.stdout)
  await sleep(2500)
  t.equal((await run.stop()).stdout, 'changed\n')
})

t.test("root's join leaves the files to the folder's owner", asRoot, async (t) => {
  const STATE_DIR = scratchFolder()
  chownSync(STATE_DIR, NOBODY, NOBODY)
  t.has(await agent(t, ['join'], { ...(await machine()), STATE_DIR }).exited, { code: 0 })
  const owners = readdirSync(STATE_DIR).map((name) => statSync(join(STATE_DIR, name)).uid)
  t.strictSame(new Set(owners), new Set([NOBODY]))
})

t.test('a stop does not wait for a command of --exec that hangs', async (t) => {
  const run = agent(t, ['run', '--exec', 'echo began; sleep 600'], await machine())
  await eventually(() => run.stdout === 'began\n')
  t.has(await run.stop(), { code: 0 })
})

t.test('fleet-auth agent reads no .env, and its calls share a token', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, '.env'), 'AGENT_USER=from-the-file\nnot a setting')
  const env = await machine()
  const call = (word) => launch(process.execPath, [COMMAND, 'agent', word], { cwd, env }).exited
  const joined = await call('join')
  t.match(joined, { code: 0, stdout: /^Joined as (?!from-the-file)/ })
  const [one, two] = [await call('token'), await call('token')]
  t.strictSame([two.stdout, await server.statuses(one.stdout.trim())], [one.stdout, [200]])
})
