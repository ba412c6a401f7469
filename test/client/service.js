// A checker, and a relay in front of its servers through which a test sees and holds its calls.
import { once } from 'node:events'
import http from 'node:http'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { createChecker } from '../../dist/client/index.js'

export const checkerKey = async (api) =>
  (await api.auth.createApiKey({ name: 'service', role: 'checker' })).key

export function startChecker(t, options) {
  const checker = createChecker(options)
  t.teardown(() => checker.close())
  return checker
}

/** Until every read has the users just made, whose rows would make a checker forget them. */
export const settled = () => sleep(120)

/** The user, or the refusal's code. */
export const judged = (check) =>
  check.then(
    ({ user }) => user,
    ({ code }) => code
  )

/** `relay.answer(call, forward)` may be replaced. It gives `{ status, body }`. */
export async function startRelay(t, origin) {
  const relay = { origin, calls: [], answer: (_call, forward) => forward() }
  const server = http.createServer(async (request, response) => {
    try {
      const body = await text(request)
      const call = JSON.parse(body)
      relay.calls.push(call)
      const headers = {
        authorization: request.headers.authorization,
        'content-type': 'application/json'
      }
      const answer = await relay.answer(call, async (to = relay.origin) => {
        const reply = await fetch(to + request.url, { method: 'POST', headers, body })
        return { status: reply.status, body: await reply.json() }
      })
      response.writeHead(answer.status).end(JSON.stringify(answer.body))
    } catch {
      response.destroy()
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  relay.url = `http://127.0.0.1:${server.address().port}`
  relay.tokensAsked = () => relay.calls.flatMap(({ tokens }) => tokens ?? [])
  return relay
}

export function signal() {
  let give
  const given = new Promise((resolve) => {
    give = resolve
  })
  return { give, given }
}
