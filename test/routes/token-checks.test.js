// One suite for /verify and /require, which the server and the sidecar must answer alike.
import { METHODS } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import t from '../support/tap.js'
import { bearer, outcome } from '../support/client.js'
import { startServerHere } from '../support/server-here.js'
import { sidecarSettings, startSidecar } from '../support/sidecar.js'

const server = await startServerHere(t, { HOST: '127.0.0.1', TLS: 'off', TRUST_PROXY: '127.0.0.1' })
const { env } = await sidecarSettings(server)
const sidecar = await startSidecar(t, { ...env, CA_FILE: '' })
const tokenOf = async (fields) => server.token(await server.create(fields))
const plain = await tokenOf({ 'user-name': 'zoë' })
const scopes = ['a/b', 'reports:write']
const full = await tokenOf({ 'user-name': 'n1', 'agent-id': 'a b/é', group: 'süd', scopes })

const IN_FULL = ['n1', 'a%20b%2F%C3%A9', 's%C3%BCd', 'a/b reports:write']
const identityIn = ({ headers }) =>
  ['user', 'agent-id', 'group', 'scope'].map((name) => headers[`x-auth-${name}`])

/** Resolves to the sidecar's reply, once it has proved equal to the server's. */
async function ask(t, path, token, { method = 'GET', ...more } = {}) {
  const [ofServer, ofSidecar] = await Promise.all(
    [server, sidecar].map(async (each) => {
      const reply = await each.call(method, path, { auth: token && bearer(token), ...more })
      const headers = { ...reply.headers, date: '', 'keep-alive': '', 'content-length': '' }
      return { status: reply.status, headers, body: reply.body }
    })
  )
  t.strictSame(ofSidecar, ofServer, `${method} ${path.slice(0, 40)}`)
  return ofSidecar
}

t.test('/verify names the bearer briefly, and the other paths in full', async (t) => {
  const none = undefined
  t.strictSame(identityIn(await ask(t, '/verify', plain)), ['zo%C3%AB', none, none, none])
  t.strictSame(identityIn(await ask(t, '/verify?a=/', full)), [...IN_FULL.slice(0, 2), none, none])
  t.strictSame(identityIn(await ask(t, '/verify/', plain)), ['zo%C3%AB', '', '', ''])
  for (const rest of ['', '/', 'a/b?c=%', '?a', '*', '%2F%00', '%zz', 'a/'.repeat(4000)]) {
    for (const check of ['/verify/', '/require/reports:write/']) {
      t.strictSame(identityIn(await ask(t, check + rest, full)), IN_FULL)
    }
  }
})

t.test('any method will do, and a body is ignored', async (t) => {
  const body = { raw: '{', headers: { 'content-type': 'no type' } }
  for (const method of METHODS.filter((name) => name !== 'CONNECT')) {
    t.equal((await ask(t, '/require/reports:write', full, { method, ...body })).status, 200)
  }
  const raw = Buffer.alloc(3_000_000)
  t.equal((await ask(t, '/verify', full, { method: 'POST', raw })).status, 200)
})

t.test('the scope is the one segment after /require, decoded once', async (t) => {
  const statuses = {
    200: ['a%2Fb', 'reports%3Awrite', 'reports:write?a=%'],
    400: ['%zz', '%zz/a'],
    403: ['', '/reports:write', 'a/b', 'a%252Fb', 'Reports:write', 'a%0D%0A%22', 'é'.repeat(9)]
  }
  for (const [status, demands] of Object.entries(statuses)) {
    for (const demand of demands) {
      t.equal((await ask(t, `/require/${demand}`, full)).status, Number(status), demand)
    }
  }
  t.match(await ask(t, '/require/x', plain), { headers: { 'www-authenticate': /scope="x"/ } })
})

t.test('refusals have the same code, words and challenge', async (t) => {
  const withHeader = async (auth) => outcome(await ask(t, '/require/x', undefined, { auth }))
  for (const auth of [undefined, '', 'Bearer', `Basic ${plain}`]) {
    t.strictSame(await withHeader(auth), [401, 'token_missing'])
  }
  for (const token of ['a.b.c', 'a b', `${plain}x`, 'a'.repeat(9000)]) {
    t.strictSame(await withHeader(bearer(token)), [401, 'token_invalid'])
  }
  t.strictSame(await withHeader(`bEARER  ${plain}`), [403, 'insufficient_scope'])
  t.strictSame(await withHeader(bearer('a'.repeat(20_000))), [431, 'headers_too_large'])
})

t.test('no other path passes for a check', async (t) => {
  for (const path of ['/require', '/require?a', '/verifyx', '/Verify', '//verify', '/a/verify/']) {
    for (const each of [server, sidecar]) {
      const reply = await each.call('GET', path, { auth: bearer(full) })
      t.strictSame(outcome(reply), [404, 'not_found'], path)
    }
  }
})

t.test('a whole URL, HTTP/1.0, and what is no HTTP', async (t) => {
  const whole = (path) => `GET http://a${path} HTTP/1.0\r\nAuthorization: Bearer ${full}\r\n\r\n`
  const statuses = { [whole('/verify')]: 200, [whole('/require/x')]: 403, 'hello\r\n\r\n': 400 }
  for (const { port } of [server, sidecar]) {
    for (const [request, status] of Object.entries(statuses)) {
      const socket = connect(port, '127.0.0.1')
      socket.write(request)
      t.match(await text(socket), `HTTP/1.1 ${status} `)
    }
  }
})

t.test('the probes', async (t) => {
  for (const path of ['/health', '/ready']) t.equal((await ask(t, path)).status, 200)
})

t.test('the first request after a ban is refused', async (t) => {
  for (let round = 0; round < 5; round++) {
    const { user, password } = await server.create()
    const token = await server.token({ user, password })
    t.strictSame(await sidecar.statuses(token, token), [200, 200])
    await server.admin('POST', '/blacklist/user', { user })
    t.strictSame(outcome(await ask(t, '/verify/', token)), [401, 'token_revoked'])
  }
})
