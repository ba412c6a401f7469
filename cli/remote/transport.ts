// The admins' routes on a server, called with an API key.
import { httpTransport } from '../../client/http/index.js'
import type { Answer, Call, Transport } from '../../client/transport.js'
import type { Environment } from '../../client/http/proxy.js'
import { failureIn, failureToAnswer, isUnknownRoute } from './failures.js'
import type { Server } from './server.js'

const USUAL_LIMIT_MS = 30_000
const BULK_LIMIT_MS = 6 * 3_600_000
/** These answer only when they have gone through all their users. */
const BULK_ROUTE = /^(fleet\/|join-key\/.*\/revoke$)/

/** Every release has this route, and judges the key before all else. */
const PROBE: Call = { method: 'GET', path: 'user?limit=1', headers: { accept: 'application/json' } }

export function timeLimitOf({ path }: Call): number {
  return BULK_ROUTE.test(path) ? BULK_LIMIT_MS : USUAL_LIMIT_MS
}

export function openRemoteTransport(
  { url, apiKey, ca }: Server,
  env: Environment
): { transport: Transport; close: () => void } {
  const headers = { authorization: `Bearer ${apiKey}` }
  const http = httpTransport({ url, ca, env, headers, keepAlive: true, timeoutMs: BULK_LIMIT_MS })
  let hasAnswered = false

  async function send(call: Call): Promise<Answer> {
    try {
      const answer = await http({ ...call, signal: AbortSignal.timeout(timeLimitOf(call)) })
      hasAnswered = true
      return answer
    } catch (error) {
      throw failureToAnswer(error, call)
    }
  }

  async function probe(): Promise<void> {
    const answer = await send(PROBE)
    const failure = failureIn(answer, PROBE, url)
    // The key's role need not allow the probe, nor an embedding host mount it.
    if (failure && answer.status !== 403 && answer.status !== 404) throw failure
  }

  async function transport(call: Call): Promise<Answer> {
    // So a server that is away is found out soon, before any change is sent.
    if (call.method !== 'GET' && !hasAnswered) await probe()
    const answer = await send(call)
    // An old server has no routes for keys, and only another route can tell that.
    if (isUnknownRoute(answer)) await probe()
    const failure = failureIn(answer, call, url)
    if (failure) throw failure
    return answer
  }

  return { transport, close: http.close }
}
