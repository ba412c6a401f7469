// Sends each call of a checker to the other replica than its last, and holds replies back.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { bearer } from '../client.js'
import { seeded } from './seeded.js'

const BAD_GATEWAY = { status: 502, text: 'Bad Gateway', headers: { 'content-type': 'text/plain' } }

/** `replicas` may change, and has a gap for one that is down. */
export async function startBalancer(t, replicas) {
  // Most leave a lease fresh. Some outlast it, and a few make the checker send its call again.
  const nextDelay = seeded(1, [70, 0, 5], [20, 5, 60], [9, 100, 250], [1, 550, 700])
  const callers = new Map()
  const counts = { overtaken: 0, answeredBy: replicas.map(() => 0) }

  async function forward(index, { method, url, headers }, raw) {
    const reply = await replicas[index]
      ?.call(method, url, { auth: headers.authorization, raw })
      .catch(() => undefined)
    if (reply?.status === 200) counts.answeredBy[index]++
    return reply ?? BAD_GATEWAY
  }

  async function relay(request, response) {
    const caller = callers.get(request.headers.authorization)
    const body = await text(request)
    for (const token of JSON.parse(body).tokens ?? []) {
      caller.asked.set(token, (caller.asked.get(token) ?? 0) + 1)
    }
    const reply = await forward(caller.calls++ % replicas.length, request, body)
    const place = ++caller.replies
    await sleep(nextDelay())
    if (place < caller.latestPassedOn) counts.overtaken++
    else caller.latestPassedOn = place
    response.writeHead(reply.status, { 'content-type': reply.headers['content-type'] })
    response.end(reply.text)
  }

  const server = createServer((request, response) => {
    relay(request, response).catch((error) => {
      // A checker may hang up in the middle of its request.
      if (error.code !== 'ECONNRESET') throw error
    })
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => server.close().closeAllConnections())

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    counts,
    /** Gives a function that tells how often the holder of this key has asked about a token. */
    admit(apiKey) {
      const caller = { calls: 0, replies: 0, latestPassedOn: 0, asked: new Map() }
      callers.set(bearer(apiKey), caller)
      return (token) => caller.asked.get(token) ?? 0
    }
  }
}
