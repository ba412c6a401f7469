// `createChecker`: token checks for a service that has no database and no signing key.
import { endOfTurn } from '../../core/clock.js'
import { describeSafely, FleetAuthError } from '../../core/errors.js'
import { Lease } from '../../core/memory/lease.js'
import { Watchers } from '../../core/memory/watchers.js'
import { agentOf, bearerBehind, checkRequiredScopes, withHeaders } from '../../core/tokens/agent.js'
import { bearerToken, type Ending, tokenError } from '../../core/tokens/claims.js'
import type { Agent } from '../../core/types.js'
import { missingScope, ScopeError } from '../../core/users/groups-and-scopes.js'
import { steadyNow } from './clock.js'
import { ServerFeed } from './feed.js'
import type { Accepted, Verdict } from './memory.js'
import { type CheckerOptions, checkOptions } from './options.js'
import { Server } from './server.js'
import { Verdicts } from './verdicts.js'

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

function admit(verdict: Verdict, scopes: string[]): Agent {
  if ('fault' in verdict) throw tokenError(verdict.fault)
  const missing = scopes.length === 0 ? undefined : missingScope(verdict.scope, scopes)
  if (missing !== undefined) throw new ScopeError(missing, scopes)
  return agentOf(verdict)
}

function refusalFor(cause: unknown): ReturnType<typeof withHeaders> {
  if (cause instanceof FleetAuthError) return withHeaders(cause)
  const message = `The check failed (${describeSafely(cause).type}).`
  return withHeaders(new FleetAuthError('store_unavailable', message))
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
  const settings = checkOptions(options)
  const server = new Server(settings)
  const feed = new ServerFeed(server)
  const lease = new Lease(feed, { graceMs: settings.graceMs, now: steadyNow })
  const verdicts = new Verdicts(server, feed, lease, settings.cacheSize)
  const watchers = new Watchers<Accepted>({
    lease,
    source: 'server',
    now: () => performance.now(),
    firstEnding: endingOf,
    async judge({ token }) {
      const verdict = await verdicts.on(token)
      return 'user' in verdict && !verdict.isFollowed ? undefined : endingOf(verdict)
    },
    onListenerFailure: (cause) =>
      process.emitWarning(new Error('a fleet-auth listener failed', { cause }))
  })

  function check(token: unknown, scopes: string[]): Agent | Promise<Agent> {
    if (token === undefined || token === null || token === '') throw tokenError('missing')
    if (typeof token !== 'string') throw tokenError('invalid')
    const verdict = verdicts.on(token)
    if (verdict instanceof Promise) return verdict.then((found) => admit(found, scopes))
    return admit(verdict, scopes)
  }

  async function verify(token: unknown, ...scopes: string[]): Promise<Agent> {
    try {
      return await check(token, checkRequiredScopes('Each scope', scopes))
    } catch (cause) {
      throw refusalFor(cause)
    }
  }

  const guard: Checker['guard'] = (...given) => {
    const scopes = checkRequiredScopes('Each scope', given)
    return (req, res, next) => {
      function pass(agent: Agent): void {
        req.agent = agent
        next()
      }
      endOfTurn()
        .then(() => check(bearerToken(req.headers.authorization), scopes))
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
      lease.close()
      server.close()
    }
  }
}
