// A checker's `maxLag`, `pin` and `onError`, with a real server over TLS.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import https from 'node:https'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { selfSignedPair } from '../support/certificates.js'
import { eventually, startHost } from '../support/host.js'
import { startRelay as startDelay } from '../support/relay.js'
import { startServerHere } from '../support/server-here.js'
import t from '../support/tap.js'
import { pinOf } from './machine.js'
import { checkerKey, judged, settled, startChecker, startRelay } from './service.js'

const api = await startHost(t)
const apiKey = await checkerKey(api)

async function newAgent() {
  const user = await api.auth.createUser({})
  return { ...user, token: await api.token(user) }
}

t.test('200 ms away, a ban arrives within maxLag, and a new token is judged at once', async (t) => {
  const delay = await startDelay(t, api.origin, { delayMs: 100 })
  const checker = startChecker(t, { url: delay.url, apiKey, maxLag: '2s' })
  const [known, unknown] = [await newAgent(), await newAgent()]
  await settled()
  let ending
  checker.watch(await checker.verify(known.token), ({ code }) => (ending = code))
  await api.auth.banUser(unknown.user)
  t.equal(await judged(checker.verify(unknown.token)), 'token_revoked')
  await api.auth.banUser(known.user)
  await sleep(2000)
  t.equal(await judged(checker.verify(known.token)), 'token_revoked')
  await eventually(() => ending)
  t.equal(ending, 'token_revoked')
})

t.test('a cursor that the server has lost is replaced long before maxLag', async (t) => {
  const relay = await startRelay(t, api.origin)
  const checker = startChecker(t, { url: relay.url, apiKey, maxLag: '1m' })
  const [first, second] = [await newAgent(), await newAgent()]
  await checker.verify(first.token)
  await settled()
  relay.answer = async (_call, forward) => {
    const { status, body } = await forward()
    return { status, body: { ...body, knows_cursor: false } }
  }
  const reads = () => relay.calls.filter(({ tokens }) => !tokens).length
  const before = reads()
  await checker.verify(second.token)
  await eventually(() => reads() > before)
  t.equal(reads(), before + 1)
})

t.test('onError hears of each outage once, and a caller never learns the name', async (t) => {
  const relay = await startRelay(t, api.origin)
  const heard = []
  const onError = ({ message }) => heard.push(message)
  const checker = startChecker(t, { url: relay.url, apiKey, onError })
  const { token, user } = await newAgent()
  for (const outages of [1, 2]) {
    relay.answer = () => ({ status: 502, body: 'Bad gateway' })
    await settled()
    for (let check = 0; check < 2; check++) {
      const error = await checker.verify(token).catch((error) => error)
      t.equal(error.statusCode, 503)
      t.notMatch(error.stack + JSON.stringify(error), '127.0.0.1')
    }
    t.equal(heard.length, outages)
    relay.answer = (_call, forward) => forward()
    t.equal(await judged(checker.verify(token)), user)
  }
  t.match(heard[0], /^127\.0\.0\.1:\d+ cannot check tokens now.*502/)
})

t.test('it fetches the CA by a pin, and follows the next', async (t) => {
  const [old, next] = [await startServerHere(t), await startServerHere(t)]
  const read = (server, name) => readFileSync(join(server.cwd, 'certs', `${name}.pem`), 'utf8')
  const pairOf = (server) => ({ cert: read(server, 'cert'), key: read(server, 'key') })
  const calls = []
  let keysSent = 0
  const peer = https.createServer(pairOf(old), (request, reply) => {
    if (request.headers.authorization) keysSent++
    if (request.url === '/ca.pem') return reply.end(read(old, 'ca') + read(next, 'ca'))
    calls.push(request.socket)
    const verdicts = [{ error: 'token_revoked', holds_ms: 0 }]
    reply.end(JSON.stringify({ age_ms: 0, cursor: 'c', changed: [], knows_cursor: true, verdicts }))
  })
  await once(peer.listen(0, 'localhost'), 'listening')
  t.teardown(() => peer.close().closeAllConnections())
  const start = (trust) =>
    startChecker(t, { url: `https://localhost:${peer.address().port}`, apiKey, ...trust })
  const ask = (checker) => judged(checker.verify('a.b.c'))

  const refusal = await start({ pin: pinOf(next) })
    .verify('a.b.c')
    .catch((error) => error)
  t.match(refusal.cause.message, /does not match the pin/)
  t.equal(keysSent, 0)

  const byCa = start({ ca: read(old, 'ca') })
  t.equal(await ask(byCa), 'token_revoked')
  // The change of trust closes the connection that was made before it.
  await eventually(() => calls[0].destroyed)
  const byPin = start({ pin: pinOf(old) })
  const byBoth = start({ pin: pinOf(old), ca: read(next, 'ca') })
  for (const checker of [byPin, byBoth]) t.equal(await ask(checker), 'token_revoked')

  for (const [pair, expected] of [
    [pairOf(next), 'token_revoked'],
    [await selfSignedPair('localhost'), 'store_unavailable'],
    [pairOf(next), 'token_revoked']
  ]) {
    peer.setSecureContext(pair)
    peer.closeAllConnections()
    for (const checker of [byCa, byPin]) t.equal(await ask(checker), expected)
  }
})
