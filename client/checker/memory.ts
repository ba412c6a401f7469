// The verdicts that a checker remembers, each until a change names its user or its time is up.
import { BoundedMap } from '../../core/collections/bounded-map.js'
import type { Follower } from '../../core/memory/feed.js'
import type { Bearer, TokenFault } from '../../core/tokens/claims.js'

interface Judged {
  token: string
  /** By `steadyNow`, as is `askAgainAt`. */
  until: number
  /** False where the changes that the checker follows may never tell of its end. */
  isFollowed: boolean
}

/** Shared by a user's verdicts, so that one change ends them all. */
interface Mark {
  holds: boolean
}

export interface Accepted extends Judged, Bearer {
  endsAs: TokenFault
  askAgainAt: number
  mark?: Mark
}

interface Refused extends Judged {
  fault: TokenFault
}

export type Verdict = Accepted | Refused

/** Apart from the good tokens, which a flood of bad ones must not push out. */
const MAX_REFUSALS = 2000
const KEY_LENGTH = 12

/** The end of the signature, as hashing a whole token would be the dearest part of a check. */
function keyOf(token: string): string {
  return token.slice(-KEY_LENGTH)
}

export class Memory implements Follower {
  readonly #accepted: BoundedMap<Accepted>
  readonly #marks: BoundedMap<Mark>
  readonly #refused = new BoundedMap<Refused>(MAX_REFUSALS)
  /** What was forgotten since the verdicts on their way were asked for. */
  #outdated: Set<string> | 'all' = 'all'

  constructor(size: number) {
    this.#accepted = new BoundedMap(size)
    this.#marks = new BoundedMap<Mark>(size, undefined, (mark) => (mark.holds = false))
  }

  recall(token: string, now: number): Verdict | undefined {
    const accepted = this.#acceptanceOf(token)
    if (accepted !== undefined) {
      if (now < accepted.until && accepted.mark?.holds) return accepted
      this.#accepted.delete(keyOf(token))
    }
    const refused = this.#refused.get(token)
    return refused !== undefined && now < refused.until ? refused : undefined
  }

  /** Remembers what `ask` gives, unless a change overtakes it. One call at a time. */
  async learn(ask: () => Promise<Verdict[]>): Promise<Verdict[]> {
    this.#outdated = new Set()
    try {
      const verdicts = await ask()
      for (const verdict of verdicts) this.#remember(verdict)
      return verdicts
    } finally {
      this.#outdated = 'all'
    }
  }

  /** While verdicts are on their way: whether one about this user may be wrong already. */
  isOutdated(user: string): boolean {
    return this.#outdated === 'all' || this.#outdated.has(user)
  }

  forget(user: string): void {
    this.#marks.delete(user)
    if (this.#outdated !== 'all') this.#outdated.add(user)
  }

  forgetAll(): void {
    for (const map of [this.#accepted, this.#marks, this.#refused]) map.clear()
    this.#outdated = 'all'
  }

  #acceptanceOf(token: string): Accepted | undefined {
    const accepted = this.#accepted.get(keyOf(token))
    return accepted?.token === token ? accepted : undefined
  }

  #markOf(user: string): Mark {
    const known = this.#marks.get(user)
    if (known !== undefined) return known
    const mark = { holds: true }
    this.#marks.set(user, mark)
    return mark
  }

  #remember(verdict: Verdict): void {
    if (!verdict.isFollowed || this.#outdated === 'all') return
    if ('fault' in verdict) {
      if (this.#acceptanceOf(verdict.token)) this.#accepted.delete(keyOf(verdict.token))
      this.#refused.set(verdict.token, verdict)
    } else if (!this.isOutdated(verdict.user)) {
      verdict.mark = this.#markOf(verdict.user)
      this.#accepted.set(keyOf(verdict.token), verdict)
    }
  }
}
