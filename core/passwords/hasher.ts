// Runs slow hashes through the queue, and spares a password that has matched a second one.
import { createHmac, createSecretKey, randomBytes } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { sleepUntil } from '../clock.js'
import type { Config } from '../options/config.js'
import type { Attempt } from './credentials.js'
import { HashQueue } from './hash-queue.js'
import {
  isFastHash,
  matchesFastHash,
  matchesSlowHash,
  readsAllOf,
  sameText,
  slowHash
} from './hashes.js'

/** While others wait, a wrong password keeps its thread idle for this many times its own cost. */
const REST_AFTER_MISS = 3
const MAX_REST_MS = 100

interface Match {
  /** Keyed, so that it tells nothing of the password. */
  fingerprint: string
  /** Whether no other password can match that hash. */
  isOnlyOne: boolean
}

/** Makes and checks hashes, and remembers the slow ones that matched. */
export class Passwords {
  readonly queue: HashQueue
  readonly #key = createSecretKey(randomBytes(32))
  /** By slow hash. */
  readonly #matched: LRUCache<string, Match>
  readonly #unfinished = new Set<Promise<unknown>>()

  constructor({ hashQueueSize, cacheSize }: Pick<Config, 'hashQueueSize' | 'cacheSize'>) {
    this.queue = new HashQueue(hashQueueSize)
    this.#matched = new LRUCache({ max: cacheSize })
  }

  /** Hashes a password that someone chose. */
  async hash(password: string, owner: string, share?: number): Promise<string> {
    const hash = await this.queue.run(owner, () => slowHash(password), share)
    this.#remember(hash, password, true)
    return hash
  }

  /** Undefined where only a slow hash can tell. */
  matchQuickly(hash: string, password: string): boolean | undefined {
    if (isFastHash(hash)) return matchesFastHash(hash, password)
    const match = this.#matched.get(hash)
    if (match === undefined) return undefined
    if (sameText(match.fingerprint, this.#fingerprint(hash, password))) return true
    return match.isOnlyOne ? false : undefined
  }

  /**
   * Runs to its end even if the client has left, so that an impatient agent gets in on a later try.
   */
  matchSlowly(hash: string, attempt: Attempt, owner: string, share?: number): Promise<boolean> {
    return this.queue.run(
      owner,
      async () => {
        const known = this.matchQuickly(hash, attempt.password)
        if (known !== undefined) return known

        const began = performance.now()
        const [normal, sent] = [Buffer.from(attempt.password), attempt.passwordBytes()]
        const matched =
          (await matchesSlowHash(hash, normal)) ||
          (!sent.equals(normal) && (await matchesSlowHash(hash, sent)))
        if (matched) this.#remember(hash, attempt.password, readsAllOf(hash, attempt))
        else if (this.queue.waiting > 0) await rest(performance.now() - began)
        return matched
      },
      share
    )
  }

  /** Lets work that goes on after its reply finish before `close` returns. */
  finishLater(work: Promise<unknown>): void {
    this.#unfinished.add(work)
    work.finally(() => this.#unfinished.delete(work)).catch(() => {})
  }

  async close(): Promise<void> {
    this.queue.refuseAll()
    await Promise.allSettled(this.#unfinished)
  }

  #remember(hash: string, password: string, isOnlyOne: boolean): void {
    this.#matched.set(hash, { fingerprint: this.#fingerprint(hash, password), isOnlyOne })
  }

  #fingerprint(hash: string, password: string): string {
    return createHmac('sha256', this.#key)
      .update(`${hash.length}:${hash}${password.length}:${password}`)
      .digest('base64')
  }
}

/**
 * On one core, a flood of wrong passwords would otherwise take half the processor from token
 * checks.
 */
function rest(costMs: number): Promise<void> {
  return sleepUntil(performance.now() + Math.min(costMs * REST_AFTER_MISS, MAX_REST_MS))
}
