import { X509Certificate } from 'node:crypto'
import { copyFileSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from '../support/tap.js'
import { basic, createClient, MSGPACK, outcome } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually, times } from '../support/host.js'
import { generatedAdmin, ROOT, startServer } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { CREATE_HEAD, rawConnection } from '../support/sockets.js'

t.jobs = 3

/** For the tests that neither stop their server nor need settings of their own. */
const shared = await startServerHere(t)

t.test('slow handshakes, headers and bodies time out', async (t) => {
  const server = shared
  const silent = connect(server.port, 'localhost')
    .on('error', () => {})
    .resume()
  const handshakeCut = new Promise((resolve) => silent.on('close', resolve))
  const [headers, body, refused] = await times(3, () => rawConnection(server))
  headers.socket.write('GET /health HTTP/1.1\r\n')
  const drip = setInterval(() => headers.socket.write('X-More: 1\r\n'), 700)
  t.teardown(() => clearInterval(drip))
  body.socket.write(CREATE_HEAD + '{')
  refused.socket.write(CREATE_HEAD.replace('application/json', 'text/plain') + '{')
  await handshakeCut
  t.strictSame((await refused.closed).match(/HTTP\/1.1 \d+/g), ['HTTP/1.1 415'], 'one reply only')
  t.match(await headers.closed, /^(HTTP\/1.1 408 .*"request_timeout".*)?$/s)
  t.match(await body.closed, /^HTTP\/1.1 408 .*"request_timeout"/s)
})

t.test(
  'a first run needs no settings and no openssl, and a second one keeps what it made',
  async (t) => {
    const cwd = scratchFolder()
    const first = await startServer(t, { PATH: '' }, { cwd, bare: true })
    const modes = Object.fromEntries(
      ['data', 'data/admins', 'data/jwt-secret', 'data/fleet-auth.db', 'certs/key.pem'].map(
        (path) => [path, statSync(join(cwd, path)).mode & 0o077]
      )
    )
    t.strictSame(new Set(Object.values(modes)), new Set([0]), 'all of it for the owner only')
    t.equal(new X509Certificate(first.ca).publicKey.asymmetricKeyDetails.namedCurve, 'prime256v1')

    const admin = generatedAdmin(cwd)
    const byAddress = createClient(`https://127.0.0.1:${first.port}`, {
      ca: first.ca,
      admin,
      keepAlive: false
    })
    const user = await byAddress.create()
    const token = await first.token(user)
    await first.check(token)
    await first.login({ ...user, password: 'wrong horse' }, { body: { 'agent-id': 'x' } })
    await first.login(user, { body: { 'agent-id': 'declared "id"' } })
    const { code, stdout, stderr } = await first.stop()
    t.equal(code, 0)
    t.match(
      stderr,
      `curl --cacert certs/cert.pem -u "$(cat data/admins)" ` +
        `-H 'Content-Type: application/json' -d '{}' ${first.url}/user`
    )
    t.strictSame(
      [admin.password, readFileSync(join(cwd, 'data/jwt-secret'), 'utf8').trim()].filter((secret) =>
        (stdout + stderr).includes(secret)
      ),
      []
    )
    // A starved machine opens the database slowly.
    const logs = first.logs().filter(({ msg }) => !msg.startsWith('waiting for the database'))
    t.strictSame(
      logs.map(({ msg }) => msg),
      [
        'listening',
        ...Array(7).fill('generated'),
        'change',
        'login',
        'login refused',
        'login',
        'stopping'
      ],
      'no line for a token check'
    )
    t.equal(logs[11].declaredAgentId, 'declared "id"')

    const second = await startServer(t, {}, { cwd, bare: true, admin, ca: first.ca })
    t.strictSame(
      [await second.statuses(token), (await second.admin('GET', '/user')).body.length],
      [[200], 1]
    )
  }
)

t.test(
  'first runs that race in one folder end up with one secret, admin and certificate',
  async (t) => {
    const cwd = scratchFolder()
    const servers = await times(3, () => startServer(t, {}, { cwd, bare: true }))
    const auth = basic(generatedAdmin(cwd))
    const token = await servers[0].token((await servers[0].call('POST', '/user', { auth })).body)
    const ca = readFileSync(join(cwd, 'certs/ca.pem'), 'utf8')
    for (const server of servers) {
      t.equal((await server.call('GET', '/ca.pem')).text, ca)
      t.strictSame(
        [await server.statuses(token), (await server.call('GET', '/user', { auth })).status],
        [[200], 200]
      )
    }
  }
)

t.test('the real agent: TLS 1.2, a new connection, MessagePack in and JSON out', async (t) => {
  const server = shared
  const agent = createClient(server.url, {
    ca: server.ca,
    type: MSGPACK,
    keepAlive: false,
    maxVersion: 'TLSv1.2'
  })
  const reply = await agent.login(await server.create(), { body: { 'agent-id': 'node-1' } })
  t.strictSame(await server.statuses(JSON.parse(reply.text).token), [200])
  for (const version of ['TLSv1.2', 'TLSv1.3']) {
    const { socket } = await rawConnection(server, { minVersion: version, maxVersion: version })
    t.equal(socket.getProtocol(), version)
    socket.destroy()
  }
  await t.rejects(
    rawConnection(server, {
      minVersion: 'TLSv1',
      maxVersion: 'TLSv1.1',
      ciphers: 'DEFAULT@SECLEVEL=0'
    }),
    { code: 'ERR_SSL_TLSV1_ALERT_PROTOCOL_VERSION' }
  )
})

t.test('what is no route, or no HTTP, gets an error in our format', async (t) => {
  const server = shared
  t.strictSame(outcome(await server.call('GET', '/nowhere')), [404, 'not_found'])
  t.strictSame(outcome(await server.call('POST', '/nowhere', { raw: '{' })), [404, 'not_found'])
  t.strictSame(outcome(await server.admin('GET', '/user/%ff')), [400, 'malformed_request'])
  t.equal((await server.admin('DELETE', `/user/${'x'.repeat(2000)}`)).status, 404)
  t.strictSame(outcome(await server.check('x'.repeat(17_000))), [431, 'headers_too_large'])
  const wrongMethods = [
    ['GET', '/session?x=1', 'POST'],
    ['PROPFIND', '/user', 'GET, HEAD, POST'],
    ['POST', '/health', 'GET, HEAD'],
    ['GET', '/user/n1/tokens', 'DELETE']
  ]
  for (const [method, path, allow] of wrongMethods) {
    const reply = await server.call(method, path)
    t.strictSame([...outcome(reply), reply.headers.allow], [405, 'method_not_allowed', allow])
  }
  t.strictSame(outcome(await server.call('GET', '/docs/static/nothing')), [404, 'not_found'])
  t.equal((await server.call('PROPFIND', '/verify')).status, 401)
  const { socket, closed } = await rawConnection(server)
  socket.write('nonsense\r\n\r\n')
  t.match(await closed, /^HTTP\/1.1 400 .*"malformed_request"/s)
})

t.test('with TLS=off only the proxy is served, health and readiness aside', async (t) => {
  const [behind, exposed] = [
    await startServerHere(t, { TLS: 'off', TRUST_PROXY: '127.0.0.0/8,::1' }),
    await startServerHere(t, { TLS: 'off', TRUST_PROXY: '192.0.2.1' })
  ]
  t.ok(await behind.token(await behind.create()))
  t.equal(existsSync(join(behind.cwd, 'certs')), false)
  for (const path of ['/user', '/verify', '/docs', '/nowhere']) {
    t.strictSame(outcome(await exposed.admin('GET', path, undefined, { from: '192.0.2.1' })), [
      403,
      'untrusted_peer'
    ])
  }
  for (const path of ['/health', '/ready']) t.equal((await exposed.call('GET', path)).status, 200)
})

t.test('a trusted hop is passed over, with a port or without', async (t) => {
  const TRUST_PROXY = '127.0.0.1,::1,10.0.0.0/8,fd00::/8'
  const server = await startServerHere(t, { TRUST_PROXY })
  const clients = {
    '192.0.2.1, 10.0.0.1': '192.0.2.1',
    '192.0.2.2:1234, 10.0.0.1:443': '192.0.2.2',
    '192.0.2.3, [fd00::1]:443, [::ffff:10.0.0.1]:80': '192.0.2.3',
    '192.0.2.9, 192.0.2.4:443, 10.0.0.1:443': '192.0.2.4',
    '192.0.2.9, nonsense:443': 'unknown'
  }
  for (const [from, address] of Object.entries(clients)) {
    await server.admin('POST', '/user', {}, { from })
    t.equal((await server.admin('GET', '/audit?limit=1')).body[0].address, address, from)
  }
})

t.test(
  'SIGTERM finishes the request in flight and exits, busy and stalled connections or not',
  async (t) => {
    const server = await startServer(t)
    const token = await server.token(await server.create())
    const [inFlight, stalled] = await times(2, () => rawConnection(server))
    inFlight.socket.write(CREATE_HEAD + '{')
    stalled.socket.write(CREATE_HEAD)
    const seen = new Set()
    const busy = times(4, async () => {
      while (true) seen.add((await server.check(token)).status)
    }).catch(() => {})
    await eventually(() => seen.size > 0)
    await sleep(100)

    const stopped = server.stop()
    await eventually(() => server.logs().some(({ msg }) => msg === 'stopping'))
    inFlight.socket.write('}')
    t.match(await inFlight.closed, /^HTTP\/1.1 200 .*"password"/s)
    t.equal((await stopped).code, 0, 'the process would have exited with 1 at its deadline')
    await busy
    t.strictSame([...seen], [200])
  }
)

// The script has `exec`, or its shell would take the signal and leave the server running. Its
// second half is for cmd.exe.
t.test('SIGTERM to npm start reaches the server', async (t) => {
  const server = await startServer(
    t,
    { TLS: 'off', TRUST_PROXY: '127.0.0.1' },
    { cwd: ROOT, command: ['npm', '--silent', '--no-update-notifier', 'start'] }
  )
  const { pid } = await eventually(() => server.logs()[0])
  t.teardown(() => {
    if (!server.run.ended) process.kill(pid)
  })
  server.run.child.kill('SIGTERM')
  await eventually(() => server.run.ended)
  t.equal(server.logs().at(-1).msg, 'stopping')
})

t.test(
  'SIGHUP reloads certificate and admins, drops no connection, and keeps the old for a bad file',
  async (t) => {
    const server = await startServer(t, {}, { bare: true })
    const donor = shared
    const [oldAdmin, newAdmin] = [
      generatedAdmin(server.cwd),
      { user: 'new', password: 'a new password' }
    ]
    const asAdmin = (admin) => server.call('GET', '/user', { auth: basic(admin) })
    const { socket } = await asAdmin(oldAdmin)
    async function reload() {
      const from = server.logs().length
      server.run.child.kill('SIGHUP')
      await eventually(() => server.logs().length >= from + 2)
      return server
        .logs()
        .slice(from)
        .map(({ what, msg }) => `${what} ${msg}`)
    }
    async function serves(ca) {
      return rawConnection(server, { ca }).then(
        ({ socket }) => Boolean(socket.destroy()),
        () => false
      )
    }

    writeFileSync(join(server.cwd, 'data/admins'), 'half a line')
    copyFileSync(donor.certFile, server.certFile)
    t.strictSame(await reload(), [
      'admins not reloaded, so the old one stays',
      'certificate not reloaded, so the old one stays'
    ])
    t.strictSame([(await asAdmin(oldAdmin)).status, await serves(server.ca)], [200, true])

    writeFileSync(join(server.cwd, 'data/admins'), 'new:a new password\n')
    copyFileSync(join(donor.cwd, 'certs/key.pem'), join(server.cwd, 'certs/key.pem'))
    t.strictSame(await reload(), ['admins reloaded', 'certificate reloaded'])
    t.strictSame(
      [await serves(donor.ca), await serves(server.ca), (await asAdmin(oldAdmin)).status],
      [true, false, 401]
    )
    const after = await asAdmin(newAdmin)
    t.strictSame([after.status, after.socket === socket], [200, true])
  }
)

t.test("a proxy's check may end in any path, and links follow SERVER_URL's", async (t) => {
  const server = await startServerHere(t, { SERVER_URL: 'https://localhost/auth' })
  const [user] = await times(2, () => server.create())
  const auth = `Bearer ${await server.token(user)}`
  t.equal((await server.call('GET', '/verify/%ff', { auth })).status, 200)
  const linkFrom = async (from) =>
    (await server.admin('GET', '/user?limit=1', undefined, { from })).headers.link
  t.match([await linkFrom('192.0.2.1'), await linkFrom()], [/^<\/auth\/user/, /^<\/user/])
})
