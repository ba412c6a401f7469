// Gives the verdict on a token: from memory under the lease, or else from the server.
import {
  type Acceptance,
  MAX_CHECKER_BODY_BYTES,
  type Refusal,
  type VerdictsReply
} from '../../core/api/checker.js'
import { FleetAuthError } from '../../core/errors.js'
import { batched } from '../../core/memory/batcher.js'
import { type Lease, LEASE_MS } from '../../core/memory/lease.js'
import { MAX_TOKEN_LENGTH, type TokenFault, tokenError } from '../../core/tokens/claims.js'
import { retryableError } from '../failures.js'
import { gathered } from './asking-again.js'
import { steadyNow } from './clock.js'
import type { ServerFeed } from './feed.js'
import { Memory, type Verdict } from './memory.js'
import type { CheckedOptions } from './options.js'
import type { Server } from './server.js'

/** RFC 6750's. Other text is no token, and is not sent. */
const TOKEN_FORM = /^[\w.~+/=-]+$/
const MAX_WAITING = 50_000
/** One call can fail for its own size, or on one replica of many. */
const FAILED_CALLS_OF_OUTAGE = 2
const RETRY_LAST_SEEN_MS = 60_000
const FAULTS: Record<string, TokenFault> = {
  token_invalid: 'invalid',
  token_expired: 'expired',
  token_revoked: 'revoked'
}

function ignore(): void {}

/** A flood of long tokens must not make the body too large for the good ones beside them. */
function inParts(tokens: string[]): string[][] {
  const parts: string[][] = []
  let room = 0
  for (const token of tokens) {
    if (room < token.length) {
      parts.push([])
      room = MAX_CHECKER_BODY_BYTES - MAX_TOKEN_LENGTH
    }
    parts.at(-1)?.push(token)
    room -= token.length
  }
  return parts
}

/** Gives nothing where the server could not tell. */
function verdictOf(
  token: string,
  said: Acceptance | Refusal,
  sentAt: number,
  isFollowed: boolean
): Verdict | undefined {
  const until = sentAt + said.holds_ms
  if ('error' in said) {
    const fault = FAULTS[said.error]
    return fault && { token, until, isFollowed, fault }
  }
  return {
    token,
    until,
    isFollowed,
    user: said.user,
    agentId: said.agent_id,
    group: said.group,
    scope: said.scope,
    tokenId: said.token_id,
    expires: said.expires,
    endsAs: FAULTS[said.ends_as] ?? 'revoked',
    askAgainAt: sentAt + said.ask_again_ms,
    mark: undefined
  }
}

export class Verdicts {
  readonly #memory: Memory
  /** A check joins only a call that has yet to be sent, so no verdict is too old for it. */
  readonly #enqueue = batched((tokens) => this.#fetch(tokens), FAILED_CALLS_OF_OUTAGE)
  readonly #askAgain: (token: string) => void
  #waiting = 0

  constructor(
    private readonly server: Server,
    private readonly feed: ServerFeed,
    private readonly lease: Lease,
    { cacheSize, maxLagMs }: CheckedOptions
  ) {
    const ask = (token: string): unknown => this.#ask(token).catch(ignore)
    this.#askAgain = maxLagMs ? gathered(ask) : ask
    this.#memory = new Memory(cacheSize)
    lease.follow(this.#memory)
  }

  /** Gives no promise where it can answer at once. */
  on(token: string): Verdict | Promise<Verdict> {
    const known = this.#recall(token)
    if (known === undefined) return this.#ask(token)
    return this.lease.hold()?.then(() => this.#recall(token) ?? this.#ask(token)) ?? known
  }

  #recall(token: string): Verdict | undefined {
    const now = steadyNow()
    const known = this.#memory.recall(token, now)
    if (known !== undefined && 'user' in known && now >= known.askAgainAt) {
      known.askAgainAt = now + RETRY_LAST_SEEN_MS
      this.#askAgain(token)
    }
    return known
  }

  async #ask(token: string): Promise<Verdict> {
    if (token.length > MAX_TOKEN_LENGTH || !TOKEN_FORM.test(token)) throw tokenError('invalid')
    this.#refuseIfServerIsAway()
    if (this.#waiting >= MAX_WAITING) {
      throw new FleetAuthError('overloaded', 'Too many new tokens wait to be checked.')
    }
    this.#waiting++
    try {
      const verdict = await this.#enqueue(token)
      if (verdict !== undefined) return verdict
      throw retryableError(`${this.server.address} cannot check that token without its database.`)
    } finally {
      this.#waiting--
    }
  }

  /** A server whose database alone is away may still know the token. */
  #refuseIfServerIsAway(): void {
    const { outage } = this.lease
    if (outage && !this.feed.isServerThere) throw outage
  }

  async #fetch(tokens: string[]): Promise<Map<string, Verdict>> {
    this.#refuseIfServerIsAway()
    // A verdict is remembered only under a cursor that the server still knows.
    const renewal = this.lease.hold()
    if (this.feed.cursor === undefined) await renewal
    else renewal?.catch(ignore)

    const verdicts = await this.#memory.learn(async () => {
      const parts = await Promise.all(inParts(tokens).map((part) => this.#fetchPart(part)))
      return parts.flat()
    })
    return new Map(verdicts.map((verdict) => [verdict.token, verdict]))
  }

  async #fetchPart(tokens: string[], maxAgeMs?: number): Promise<Verdict[]> {
    const sentAt = steadyNow()
    const question = { cursor: this.feed.cursor, tokens }
    const reply = await this.server.ask<VerdictsReply>(question, maxAgeMs)
    const verdicts = tokens.flatMap((token, index) => {
      const said = reply.verdicts[index]
      return (said && verdictOf(token, said, sentAt, reply.knows_cursor)) ?? []
    })
    // Nothing is remembered until there is a new cursor, which `maxLag` must not put off.
    if (!reply.knows_cursor) this.lease.hold(LEASE_MS)?.catch(ignore)
    if (reply.age_ms < LEASE_MS) return verdicts

    // One replica's outage grace is no outage while another has the database.
    await this.lease.catchUp().catch(ignore)
    if (!this.lease.outage) return this.#fetchPart(tokens, LEASE_MS)
    return verdicts.filter((each) => 'fault' in each || !this.#memory.isOutdated(each.user))
  }
}
