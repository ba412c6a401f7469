// The bound on the calls of checkers that are under way at one time.
import { once } from 'node:events'
import http from 'node:http'
import t from '../support/tap.js'
import { announceBodyReads, makeApiKey } from '../support/api-keys.js'
import { outcome, tally } from '../support/client.js'
import { OK } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'

const LARGEST = 512 * 1024
/** Of the largest calls. */
const ROOM = 8

const api = await startHost(t, {}, { before: announceBodyReads })
const key = await makeApiKey(api, 'checker')
const token = await api.token(await api.create())
const padded = (length, fields) => JSON.stringify({ version: 1, ...fields }).padEnd(length)
const ask = (raw, headers) => key.on(api)('POST', '/checker', undefined, { raw, headers })
const askLarge = () => ask(padded(LARGEST, { tokens: [token] }))

/** Takes all room for large calls, with calls whose bodies have yet to come. */
async function fill() {
  const calls = []
  const headers = { ...key.headers, 'content-type': 'application/json', 'content-length': LARGEST }
  while (calls.length < ROOM) {
    const reading = once(api.app.server, 'readingBody')
    const call = http.request(`${api.url}/checker`, { method: 'POST', headers })
    call.on('error', () => {}).flushHeaders()
    calls.push(call)
    await reading
  }
  return calls
}

async function finish(call, body = padded(LARGEST)) {
  const [reply] = await once(call.end(body), 'response')
  return reply.resume().statusCode
}

t.test('a large call that finds no room gets 503, while small calls go on', async (t) => {
  const calls = await fill()
  const chunked = { 'content-length': undefined, 'transfer-encoding': 'chunked' }
  const refused = Promise.all([askLarge(), ask(padded(0), chunked)])
  t.strictSame(outcome(await ask(padded(0))), OK)
  t.ok((await ask(padded(0, { tokens: Array(20).fill(token) }))).body.verdicts[19].user)
  for (const reply of await refused) {
    t.strictSame([...outcome(reply), reply.headers['retry-after']], [503, 'overloaded', '1'])
  }
  t.strictSame(await Promise.all(calls.map((call) => finish(call))), Array(ROOM).fill(200))
})

t.test('a call that waits gets the room that another leaves', async (t) => {
  const [first, ...others] = await fill()
  const arrived = once(api.app.server, 'request')
  const waiting = askLarge()
  await arrived
  await finish(first)
  t.strictSame(outcome(await waiting), OK)
  await Promise.all(others.map((call) => finish(call)))
})

t.test('no room is lost to a call that is cut off, malformed or refused', async (t) => {
  for (const call of await fill()) call.destroy()
  const malformed = await Promise.all(
    (await fill()).map((call) => finish(call, 'x'.repeat(LARGEST)))
  )
  t.strictSame(malformed, Array(ROOM).fill(400))
  t.strictSame(tally(await times(ROOM, () => ask(padded(LARGEST, { version: 2 })))), { 422: ROOM })
  const calls = await fill()
  t.strictSame(await Promise.all(calls.map((call) => finish(call))), Array(ROOM).fill(200))
})

t.test('a call with no socket is answered too', async (t) => {
  const call = { method: 'POST', url: '/checker', headers: key.headers, body: { version: 1 } }
  t.equal((await api.app.inject(call)).statusCode, 200)
})
