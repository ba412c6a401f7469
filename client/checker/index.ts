// `createChecker`: token checks for a service that has no database and no signing key.
import { endOfTurn } from '../../core/clock.js'
import type { FleetAuthError } from '../../core/errors.js'
import { Watchers } from '../../core/memory/watchers.js'
import { agentOf, bearerBehind, checkRequiredScopes } from '../../core/tokens/agent.js'
import { bearerToken, type Ending } from '../../core/tokens/claims.js'
import type { Agent } from '../../core/types.js'
import { Checks, refusalFor } from './checks.js'
import { steadyNow } from './clock.js'
import { warnOfListener } from './health.js'
import type { Accepted, Verdict } from './memory.js'
import type { CheckerOptions } from './options.js'

/** As much of Express's and node:http's as a guard uses. */
interface GuardedRequest {
  headers: { authorization?: string | undefined }
  agent?: Agent
}

interface GuardedResponse {
  headersSent: boolean
  writeHead(status: number, headers: Record<string, string>): unknown
  end(body: string): unknown
}

/** Each refusal is a `FleetAuthError`, with the `statusCode` and `headers` for a reply. */
export interface Checker {
  /** Resolves to the token's bearer, if the token is valid and has all of the scopes. */
  verify: (token: string | null | undefined, ...scopes: string[]) => Promise<Agent>
  /** The same, from an `Authorization` header. */
  authenticate: (header: string | null | undefined, ...scopes: string[]) => Promise<Agent>
  /** For Express and node:http. It sets `req.agent` and calls `next`, or sends the refusal. */
  guard: (
    ...scopes: string[]
  ) => (req: GuardedRequest, res: GuardedResponse, next: () => void) => void
  /** Calls the listener once, when that agent's token ends. Gives a way to stop. */
  watch: (agent: Agent, listener: (error: FleetAuthError) => unknown) => () => void
  close: () => Promise<void>
}

function refuse(res: GuardedResponse, cause: unknown): void {
  // Such as by a service's own time limit.
  if (res.headersSent) return
  const { statusCode, headers, code, message } = refusalFor(cause)
  const type = 'application/json; charset=utf-8'
  res.writeHead(statusCode, { ...headers, 'cache-control': 'no-store', 'content-type': type })
  res.end(JSON.stringify({ error: code, message }))
}

/** By the monotonic clock, so that setting the wall clock ends no connection. */
function endingOf(verdict: Verdict): Ending {
  if ('fault' in verdict) return { at: 0, fault: verdict.fault }
  return { at: performance.now() + verdict.until - steadyNow(), fault: verdict.endsAs }
}

/**
 * Makes a service's client, which checks tokens from memory and still honours each ban at once.
 *
 * @example
 * import { createServer } from 'node:http'
 * import { createChecker } from 'fleet-auth/client'
 *
 * const apiKey = process.env.FLEET_AUTH_API_KEY ?? ''
 * const guard = createChecker({ url: 'https://auth.example.com', apiKey }).guard('ingest')
 * createServer((req, res) => guard(req, res, () => res.end('Welcome'))).listen(8080)
 */
export function createChecker(options: CheckerOptions): Checker {
  const checks = new Checks(options)
  const watchers = new Watchers<Accepted>({
    lease: checks.lease,
    source: 'server',
    now: () => performance.now(),
    firstEnding: endingOf,
    async judge({ token }) {
      const verdict = await checks.verdicts.on(token)
      return 'user' in verdict && !verdict.isFollowed ? undefined : endingOf(verdict)
    },
    onListenerFailure: warnOfListener
  })

  async function verify(token: unknown, ...scopes: string[]): Promise<Agent> {
    try {
      return agentOf(await checks.check(token, checkRequiredScopes('Each scope', scopes)))
    } catch (cause) {
      throw refusalFor(cause)
    }
  }

  const guard: Checker['guard'] = (...given) => {
    const scopes = checkRequiredScopes('Each scope', given)
    return (req, res, next) => {
      function pass(accepted: Accepted): void {
        req.agent = agentOf(accepted)
        next()
      }
      endOfTurn()
        .then(() => checks.check(bearerToken(req.headers.authorization), scopes))
        .then(pass, (cause: unknown) => refuse(res, cause))
    }
  }

  return {
    verify,
    authenticate: (header, ...scopes) => verify(bearerToken(header ?? undefined), ...scopes),
    guard,
    watch: (agent, listener) => watchers.watch(bearerBehind<Accepted>(agent, 'token'), listener),
    async close() {
      watchers.close()
      checks.close()
    }
  }
}
