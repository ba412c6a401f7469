// For tests of the outage grace: warm memories, checkers, and a proxy that fails on demand.
import { once } from 'node:events'
import { createServer, request as send } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { createChecker } from '../../dist/client/index.js'
import { answered } from './failover.js'
import { eventually } from './host.js'

export const BEGAN = 'outage grace began'
export const ENDED = 'outage grace ended'
export const RAN_OUT = 'outage grace ran out'

/** What a server or a host has logged of its grace. */
export function graceLog({ logs }) {
  const lines = typeof logs === 'function' ? logs() : logs
  return lines.map(({ msg }) => msg).filter((msg) => msg?.startsWith('outage grace'))
}

export const graceBegins = (api) => eventually(() => graceLog(api).at(-1) === BEGAN)

/** Outlasts the lease, so that a later read of what was just changed makes nobody forget again. */
export const settle = () => sleep(150)

export async function newAgent(api, fields = {}) {
  const { body: user } = await answered(() => api.admin('POST', '/user', fields))
  const { body } = await answered(() => api.login(user))
  return { ...user, token: body.token }
}

/** Gives the checker, with a `check` that resolves to a status, as a server's does. */
export function startChecker(t, options) {
  const checker = createChecker(options)
  t.teardown(() => checker.close())
  const check = (token, ...scopes) =>
    checker.verify(token, ...scopes).then(
      () => ({ status: 200 }),
      (error) => ({ status: error.statusCode, body: { error: error.code } })
    )
  return { checker, check }
}

/** Has a server or a checker remember these agents. */
export async function introduce(place, ...agents) {
  async function meet(agent) {
    if (place.login) await eventually(async () => (await place.login(agent)).status === 200)
    await eventually(async () => (await place.check(agent.token)).status === 200)
  }
  // A checker does not keep a verdict that the news of its user's creation overtakes.
  for (let round = 0; round < (place.login ? 1 : 3); round++) {
    await settle()
    await Promise.all(agents.map(meet))
  }
}

/** Gives the codes that the watcher of this token is called with. */
export async function watchToken(watching, token) {
  const calls = []
  watching.watch(await watching.verify(token), ({ code }) => calls.push(code))
  return calls
}

/** A proxy for a plain HTTP server. While `fault` is set, it gets each request instead. */
export async function startFront(t, origin) {
  const front = {
    fault: undefined,
    pass(request, response) {
      const { method, headers } = request
      const onward = send(origin + request.url, { method, headers }, (reply) => {
        reply.pipe(response.writeHead(reply.statusCode, reply.headers))
      })
      request.pipe(onward.on('error', () => response.destroy()))
    },
    /** From here on, connections are refused. */
    close() {
      server.close()
      server.closeAllConnections()
    }
  }
  const server = createServer((request, response) => (front.fault ?? front.pass)(request, response))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(front.close)
  return Object.assign(front, { url: `http://127.0.0.1:${server.address().port}` })
}
