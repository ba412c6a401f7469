// The agent resumes a TLS session, which skips the certificate, but never under another trust.
import { once } from 'node:events'
import https from 'node:https'
import { Server } from '../../dist/client/agent/server.js'
import { State } from '../../dist/client/agent/state.js'
import { selfSignedPair } from '../support/certificates.js'
import { controlClock, HOUR } from '../support/clock.js'
import { scratchFolder } from '../support/database.js'
import t from '../support/tap.js'

const [pair, other] = [await selfSignedPair('server'), await selfSignedPair('other')]

/** An agent's way to a server that answers whether the session was resumed. */
async function start(t, settings = {}) {
  const peer = https.createServer(pair, ({ socket }, reply) => {
    reply.end(socket.isSessionReused() ? 'resumed' : 'new')
  })
  await once(peer.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => peer.close())
  const state = new State(scratchFolder())
  state.write('url', `https://localhost:${peer.address().port}`)
  if (!settings.ca) state.write('ca.pem', pair.cert)
  const server = new Server(settings, state, new AbortController().signal)
  const call = async () => (await server.send({ method: 'GET', path: '', headers: {} })).body
  t.same([await call(), await call(), await call()], ['new', 'resumed', 'resumed'])
  return { peer, state, call }
}

t.test('another ca.pem ends the session, and a distrusted server begins none', async (t) => {
  const { state, call } = await start(t)
  state.write('ca.pem', other.cert)
  await t.rejects(call(), /not trusted/)
  await t.rejects(call(), /not trusted/)
  state.write('ca.pem', pair.cert)
  t.equal(await call(), 'new')
})

t.test('another CA file ends the session', async (t) => {
  const settings = { ca: pair.cert }
  const { call } = await start(t, settings)
  settings.ca = other.cert
  await t.rejects(call(), /not trusted/)
})

t.test('another address ends the session', async (t) => {
  const { state, call } = await start(t)
  state.write('url', state.read('url').replace('localhost', '127.0.0.1'))
  await t.rejects(call(), /for other names/)
})

t.test('a pin is always checked against the key', async (t) => {
  const { state, call } = await start(t, { pin: 'sha256//other' })
  state.write('ca.pem', '')
  await t.rejects(call(), /does not match the pin/)
})

t.test('a server that does not know the session is checked anew', async (t) => {
  const { peer, call } = await start(t)
  peer.setSecureContext(pair)
  t.same([await call(), await call()], ['new', 'resumed'])
  peer.setSecureContext(other)
  await t.rejects(call(), /not trusted/)
})

t.test('the certificate is checked again after two hours, however often it resumed', async (t) => {
  const clock = controlClock(t)
  const { call } = await start(t)
  const after = (hours) => {
    clock.setSystemTime(clock.now + hours * HOUR)
    return call()
  }
  t.same([await after(1.75), await after(0.25), await after(1)], ['resumed', 'new', 'resumed'])
  t.equal(await after(-24), 'new', 'and after the clock was set back')
})
