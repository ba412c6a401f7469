// A checker's parts, put together. `createChecker` and the sidecar are two faces of it.
import { describeSafely, FleetAuthError } from '../../core/errors.js'
import { Lease } from '../../core/memory/lease.js'
import { withHeaders } from '../../core/tokens/agent.js'
import { tokenError } from '../../core/tokens/claims.js'
import { missingScope, ScopeError } from '../../core/users/groups-and-scopes.js'
import { steadyNow } from './clock.js'
import { ServerFeed } from './feed.js'
import { Health } from './health.js'
import type { Accepted, Verdict } from './memory.js'
import { type CheckerOptions, checkOptions } from './options.js'
import { Server } from './server.js'
import { Verdicts } from './verdicts.js'

const CANNOT_CHECK = "Tokens cannot be checked now. The service's operator can see why."

function admit(verdict: Verdict, scopes: string[]): Accepted {
  if ('fault' in verdict) throw tokenError(verdict.fault)
  const missing = scopes.length === 0 ? undefined : missingScope(verdict.scope, scopes)
  if (missing !== undefined) throw new ScopeError(missing, scopes)
  return verdict
}

/** What a service may pass on to its caller. Only its `cause` names the server. */
export function refusalFor(thrown: unknown): ReturnType<typeof withHeaders> {
  const isOwn = thrown instanceof FleetAuthError
  if (isOwn && thrown.code !== 'store_unavailable') return withHeaders(thrown)
  const cause = isOwn ? thrown : new Error(`The check failed (${describeSafely(thrown).type}).`)
  const refusal = withHeaders(new FleetAuthError('store_unavailable', CANNOT_CHECK))
  return Object.defineProperty(refusal, 'cause', { value: cause })
}

export class Checks {
  readonly lease: Lease
  readonly verdicts: Verdicts
  readonly #server: Server

  /** `onRecovery` hears when the server answers again, after `onError` has heard of a failure. */
  constructor(options: CheckerOptions, onRecovery?: () => void) {
    const settings = checkOptions(options)
    this.#server = new Server(settings, new Health(settings.onError, onRecovery))
    const feed = new ServerFeed(this.#server)
    const { graceMs, maxLagMs } = settings
    this.lease = new Lease(feed, { graceMs, maxLagMs, now: steadyNow })
    this.verdicts = new Verdicts(this.#server, feed, this.lease, settings)
  }

  /** Gives no promise where memory has the answer. Pass what it throws to `refusalFor`. */
  check(token: unknown, scopes: string[]): Accepted | Promise<Accepted> {
    if (token === undefined || token === null || token === '') throw tokenError('missing')
    if (typeof token !== 'string') throw tokenError('invalid')
    const verdict = this.verdicts.on(token)
    if (verdict instanceof Promise) return verdict.then((found) => admit(found, scopes))
    return admit(verdict, scopes)
  }

  /** Whether memory may be used now, also in an outage grace. It asks the server if it must. */
  async isReady(): Promise<boolean> {
    try {
      await this.lease.hold()
      return true
    } catch {
      return false
    }
  }

  close(): void {
    this.lease.close()
    this.#server.close()
  }
}
