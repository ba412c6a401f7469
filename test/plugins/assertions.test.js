import { once } from 'node:events'
import { createServer as createProxy } from 'node:http'
import { createServer } from 'node:https'
import { connect } from 'node:net'
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose'
import t from 'tap'
import { Assertions } from '../../dist/plugins/trusts/assertions.js'
import { selfSignedPair } from '../support/certificates.js'
import { controlClock, MINUTE, SECOND, stopTimers } from '../support/clock.js'

const DISCOVERY = '/tenant/.well-known/openid-configuration'
const NOT_SIGNED = { message: /not signed by the trust's issuer/ }
const UNAVAILABLE = { statusCode: 503 }
const tls = await selfSignedPair('issuer')

async function newKey(kid, alg = 'ES256') {
  const { privateKey, publicKey } = await generateKeyPair(alg)
  return { header: { alg, kid }, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } }
}
const [first, second] = [await newKey('first'), await newKey('second')]

async function listening(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return server.address().port
}

/** An issuer whose `keys` and `document` a test may change. `answer` takes the place of both. */
async function setUp(t) {
  const server = createServer(tls, ({ url }, reply) => {
    it.asked.push(url)
    if (it.answer) return it.answer(reply)
    const keys = it.keys.map(({ jwk }) => jwk)
    reply.end(JSON.stringify(url === DISCOVERY ? it.document : { keys }))
  })
  const issuer = `https://localhost:${await listening(t, server)}/tenant/`
  const rules = { audience: 'fleet', claims: { team: 'wanted' }, userClaim: 'sub' }
  const trust = { name: 'ci', issuer, issuerCa: tls.cert, ...rules }
  const assertions = new Assertions({ warn: ({ reason }) => it.warnings.push(reason) })
  t.teardown(() => assertions.close())
  const usual = { iss: issuer, aud: ['other', 'fleet'], sub: 'job', team: 'wanted' }
  const it = {
    server,
    assertions,
    asked: [],
    warnings: [],
    keys: [first],
    document: { issuer, jwks_uri: `${issuer}keys?p=1` },
    sign: (claims, { header, privateKey } = first) =>
      new SignJWT({ ...usual, exp: Date.now() / 1000 + 3600, ...claims })
        .setProtectedHeader(header)
        .sign(privateKey),
    verify: async (token, patch) => assertions.verify({ ...trust, ...patch }, await token)
  }
  return it
}

t.test('a crowd of first logins shares one fetch', async (t) => {
  const { sign, verify, asked } = await setUp(t)
  const logins = await Promise.all([1, 2, 3].map((sub) => verify(sign({ sub }))))
  t.strictSame(logins, [{ value: '1' }, { value: '2' }, { value: '3' }])
  t.strictSame(await verify(`${await sign()}\r\n`), { value: 'job' })
  t.strictSame(asked, [DISCOVERY, '/tenant/keys?p=1'])
})

t.test('a malformed, huge, unsigned, shared or foreign token causes no fetch', async (t) => {
  const { sign, verify, asked } = await setUp(t)
  const good = await sign()
  const shared = { header: { alg: 'HS256' }, privateKey: Buffer.from(JSON.stringify(first.jwk)) }
  const critical = { ...first, header: { ...first.header, crit: ['b64'], b64: true } }
  for (const [token, message] of [
    ...['', 'a.b.c', `${good}.a.b`, good.replace(/\..*\./, '.W10.')].map((bad) => [bad, /JWT/]),
    [await sign({}, critical), /JWT/],
    [await sign({ padding: 'x'.repeat(16_384) }), /16 kB/],
    [new UnsecuredJWT({}).encode(), /private key/],
    [await sign({}, shared), /private key/],
    [await sign({ iss: 'https://localhost' }), NOT_SIGNED.message]
  ]) {
    await t.rejects(verify(token), { name: 'AssertionRefusal', message })
  }
  t.strictSame(asked, [])
})

t.test('a refusal names the claim only under a good signature', async (t) => {
  const { sign, verify } = await setUp(t)
  const jwks = { keys: [first.jwk] }
  const now = Date.now() / 1000
  const forger = { ...second, header: { ...first.header, jwk: second.jwk } }
  for (const [claim, ...values] of [
    ['iss', 'other', undefined],
    ['aud', 'fleet-2', [['fleet']], undefined],
    ['exp', now - 1, undefined],
    ['nbf', now + 600],
    ['team', 'other', undefined],
    ['sub', '', ['job'], 2 ** 53, undefined]
  ]) {
    for (const value of values) {
      const refusal = await verify(sign({ [claim]: value }), { jwks }).catch((error) => error)
      t.match(refusal, { claim, message: `"${claim}"` })
      t.notMatch(refusal.message, /wanted|fleet|localhost/)
    }
    await t.rejects(verify(sign({ [claim]: values[0] }, forger), { jwks }), NOT_SIGNED)
  }
  await t.resolves(verify(sign({ nbf: now + 30 }), { jwks }))
})

t.test('every kind of key serves, also where the token names none', async (t) => {
  const { sign, verify } = await setUp(t)
  const keys = await Promise.all(['RS256', 'ES256', 'EdDSA'].map((alg) => newKey(undefined, alg)))
  const jwks = { keys: [first, ...keys].map(({ jwk }) => jwk) }
  for (const key of keys) await t.resolves(verify(sign({}, key), { jwks }))
  await t.rejects(verify(sign({}, { ...second, header: { alg: 'ES256' } }), { jwks }), NOT_SIGNED)
})

t.test('a token that is shown again skips its signature and nothing else', async (t) => {
  const { sign, verify } = await setUp(t)
  const clock = controlClock(t)
  const checks = t.capture(crypto.subtle, 'verify', crypto.subtle.verify)
  const [token, jwks] = [await sign(), { keys: [first.jwk] }]
  await verify(token, { jwks })
  await verify(token, { jwks: structuredClone(jwks) })
  t.equal(checks().length, 1)
  await t.rejects(verify(token, { jwks, claims: { team: 'other' } }), { claim: 'team' })
  await t.rejects(verify(token, { jwks: { keys: [second.jwk] } }), NOT_SIGNED)
  await t.rejects(verify(token, { issuer: 'https://localhost' }), NOT_SIGNED)
  clock.tick(60 * MINUTE)
  await t.rejects(verify(token, { jwks }), { claim: 'exp' })
})

t.test('an unknown key causes one fetch in 30 seconds', async (t) => {
  const it = await setUp(t)
  const clock = stopTimers(t)
  const token = await it.sign({}, second)
  for (const requests of [2, 4, 4]) {
    await t.rejects(it.verify(token), NOT_SIGNED)
    t.equal(it.asked.length, requests)
  }
  it.keys = [first, second]
  clock.tick(30 * SECOND)
  await t.resolves(Promise.all([it.verify(token), it.verify(token)]))
  t.equal(it.asked.length, 6)
})

t.test('a withdrawn key stops counting, on a busy server and on an idle one', async (t) => {
  const it = await setUp(t)
  const clock = stopTimers(t)
  const [old, next] = [await it.sign(), await it.sign({}, second)]
  await it.verify(old)
  it.keys = [second]
  clock.tick(5 * MINUTE)
  await t.resolves(it.verify(old), 'the login that starts the refresh does not wait for it')
  while (it.asked.length < 4) await once(it.server, 'request')
  await it.verify(next)
  await t.rejects(it.verify(old), NOT_SIGNED)
  it.keys = []
  clock.tick(10 * MINUTE)
  await t.rejects(it.verify(next), NOT_SIGNED)
})

t.test('nonsense is a 503 and a warning, and known keys outlast it', async (t) => {
  const [cold, warm] = [await setUp(t), await setUp(t)]
  const clock = stopTimers(t)
  await warm.verify(warm.sign())
  const says = (patch) => (reply, it) => reply.end(JSON.stringify({ ...it.document, ...patch }))
  for (const [answer, warning] of [
    [(reply) => reply.writeHead(403).end('{}'), /403.*jwks/],
    [(reply) => reply.writeHead(302, { location: '/' }).end(), /redirect/],
    [(reply) => reply.end('<html>'), /no JSON/],
    [(reply) => reply.end(' '.repeat(600_000)), /too long/],
    [(reply) => reply.destroy(), /did not answer/],
    [says({ issuer: 'other' }), /another issuer/],
    [says({ jwks_uri: cold.document.jwks_uri.replace('https', 'http') }), /https/],
    [says({ keys: 'none' }), /no list/]
  ]) {
    for (const it of [cold, warm]) it.answer = (reply) => answer(reply, it)
    clock.tick(10 * MINUTE)
    await t.rejects(cold.verify(cold.sign()), UNAVAILABLE)
    await t.rejects(cold.verify(cold.sign()), UNAVAILABLE)
    t.equal(cold.warnings.length, 1)
    t.match(cold.warnings.pop(), warning)
    await t.resolves(warm.verify(warm.sign()))
  }
  await t.rejects(warm.verify(warm.sign({}, second)), UNAVAILABLE, 'its key may be a new one')
  cold.answer = undefined
  clock.tick(5 * SECOND)
  await t.resolves(cold.verify(cold.sign()))
  await t.rejects(cold.verify(cold.sign(), { issuerCa: null }), UNAVAILABLE)
  t.match(cold.warnings.pop(), /not trusted.*issuer_ca/)
})

t.test('a hung issuer holds a bounded crowd for a bounded time, and nobody else', async (t) => {
  const it = await setUp(t)
  const clock = stopTimers(t)
  it.answer = () => {}
  const token = await it.sign()
  const crowd = Array.from({ length: 1001 }, () => it.verify(token).catch(({ code }) => code))
  await once(it.server, 'request')
  t.equal(await Promise.race(crowd), 'overloaded')
  await t.resolves(it.verify(token, { jwks: { keys: [first.jwk] } }))
  clock.tick(5 * SECOND)
  t.equal((await Promise.all(crowd)).filter((code) => code === 'store_unavailable').length, 1000)

  clock.tick(5 * SECOND)
  const last = it.verify(token)
  await once(it.server, 'request')
  it.assertions.close()
  await t.rejects(last, UNAVAILABLE, 'closing ends the fetch')
})

t.test('keys come through HTTPS_PROXY', async (t) => {
  const { server, sign, verify } = await setUp(t)
  const { port } = server.address()
  const tunnels = []
  const proxy = createProxy().on('connect', ({ url }, socket) => {
    tunnels.push(url)
    const onward = connect(port, '127.0.0.1')
    socket.write('HTTP/1.1 200 OK\r\n\r\n')
    for (const end of [socket, onward]) end.on('error', () => {})
    socket.pipe(onward).pipe(socket)
  })
  t.intercept(process, 'env', { value: { HTTPS_PROXY: `127.0.0.1:${await listening(t, proxy)}` } })
  await verify(sign())
  t.strictSame(tunnels, [`localhost:${port}`, `localhost:${port}`])
})
