// How a ban reaches every replica: none answers from memory that is over 100 ms behind.
import { sleepUntil } from '../core/clock.js'
import type { ChangeRow } from '../entities/change.js'
import { NOTICE_FAILOVER_MS } from './connection.js'
import type { Database } from './database.js'
import type { Lane } from './lane.js'
import type { EntityManager } from './orm.js'

/** Every replica of a database must use the same value, so it is no option. */
export const LEASE_MS = 100
const READ_AHEAD_MS = 70
const CHANGES_PER_QUERY = 2000
/** Past this, it is quicker to forget everyone. */
const MAX_CHANGES_PER_READ = 100_000
/** Plain SQL, since it runs all day and the query builder would double its cost. */
const SELECT = 'select revision, id, user_name as "userName" from fleet_auth_changes'

type SeenChange = Pick<ChangeRow, 'revision' | 'id' | 'userName'>

/** Something that remembers facts from the database, by user name. */
interface Follower {
  forget: (userName: string) => void
  forgetAll: () => void
}

/**
 * The right to answer from memory. It lasts LEASE_MS from the moment that a good read of the
 * changes began, and a writer waits that long after its commit, so memory is never behind a write
 * that has returned.
 */
export class Lease {
  readonly #lane: Lane
  readonly #followers: Follower[] = []
  #lastSeen: SeenChange | undefined
  #goodReadBegan = -Infinity
  #reading: Promise<void> | undefined
  #moves = 0
  #movedAt = -Infinity

  constructor(database: Database) {
    this.#lane = database.lease
    // That may have been just now, so that other replicas have yet to move.
    if (database.hadFailedOver) this.#movedAt = performance.now()
    database.onMove(() => {
      this.#moves++
      this.#movedAt = performance.now()
      // The old server may have told of changes that the new one never got.
      for (const follower of this.#followers) follower.forgetAll()
    })
  }

  /** Resolves once every replica knows what is committed now, also one that has yet to move. */
  outlast(): Promise<void> {
    const allHaveMoved = Math.max(performance.now(), this.#movedAt + NOTICE_FAILOVER_MS)
    return sleepUntil(allHaveMoved + LEASE_MS)
  }

  follow(follower: Follower): void {
    this.#followers.push(follower)
  }

  /** How often another server has become the one to use. */
  get moves(): number {
    return this.#moves
  }

  /** Milliseconds since the last good read began. */
  get age(): number {
    return performance.now() - this.#goodReadBegan
  }

  /** Await this before answering from memory. It rejects where the changes cannot be read. */
  hold(): Promise<void> | undefined {
    const now = performance.now()
    return this.#isHeld(now) ? undefined : this.#readBegunAfter(now - LEASE_MS)
  }

  /** Also takes in the writes that have committed but not yet returned. */
  catchUp(): Promise<void> {
    return this.#readBegunAfter(performance.now())
  }

  #isHeld(now: number): boolean {
    const age = now - this.#goodReadBegan
    if (age >= LEASE_MS) return false
    // Reading ahead keeps a busy process from ever waiting. Whoever needs that read gets its error.
    if (age >= READ_AHEAD_MS && this.#reading === undefined) this.#read().catch(() => {})
    return true
  }

  async #readBegunAfter(moment: number): Promise<void> {
    while (this.#goodReadBegan <= moment) await (this.#reading ?? this.#read())
  }

  #read(): Promise<void> {
    const began = performance.now()
    this.#reading = this.#lane
      .run((em) => readSince(em, this.#lastSeen))
      .then(({ changes, newest }) => {
        for (const follower of this.#followers) {
          if (changes === undefined) follower.forgetAll()
          // Whatever the action, so that one added by a newer replica is safe here too.
          else for (const { userName } of changes) if (userName) follower.forget(userName)
        }
        this.#lastSeen = newest
        this.#goodReadBegan = began
      })
      .finally(() => {
        this.#reading = undefined
      })
    return this.#reading
  }
}

/**
 * Gives no `changes` where they cannot be told: the last row seen was pruned or replaced, or there
 * are too many.
 */
async function readSince(
  em: EntityManager,
  lastSeen: SeenChange | undefined
): Promise<{ changes?: SeenChange[]; newest: SeenChange | undefined }> {
  const changes: SeenChange[] = []
  for (let from = lastSeen; from !== undefined && changes.length < MAX_CHANGES_PER_READ;) {
    const [first, ...rest] = await em.execute<SeenChange[]>(
      `${SELECT} where revision >= ? order by revision limit ${CHANGES_PER_QUERY + 1}`,
      [from.revision]
    )
    if (first?.id !== from.id) break
    changes.push(...rest)
    from = rest.at(-1) ?? first
    if (rest.length < CHANGES_PER_QUERY) return { changes, newest: from }
  }
  const [newest] = await em.execute<SeenChange[]>(`${SELECT} order by revision desc limit 1`)
  return { newest }
}
