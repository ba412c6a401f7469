// The lease of a process that has the database: it reads the change rows itself.
import { sleepUntil } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { Lease, LEASE_MS, type LeaseOptions } from '../core/memory/lease.js'
import type { Change } from '../core/types.js'
import { NOTICE_FAILOVER_MS } from './connection.js'
import type { Database } from './database.js'
import type { Lane } from './lane.js'
import type { EntityManager } from './orm.js'
import { RecentChanges, type SeenChange } from './recent-changes.js'

const CHANGES_PER_QUERY = 2000
/** Past this, it is quicker to forget everyone. */
const MAX_CHANGES_PER_READ = 100_000
/** Plain SQL, since it runs all day and the query builder would double its cost. */
const SELECT = `select revision, id, user_name as "userName", join_key as "joinKey"
  from fleet_auth_changes`

/** Its followers forget a user by its name, and a key by its id. */
export class DatabaseLease extends Lease {
  readonly recent = new RecentChanges()
  readonly #lane: Lane
  /** The users that this process has changed since its last good read began, and when. */
  readonly #changedHere = new Map<string, number>()
  #moves = 0
  #movedAt = -Infinity

  constructor(database: Database, options: LeaseOptions) {
    super(options)
    this.#lane = database.lease
    // That may have been just now, so that other replicas have yet to move.
    if (database.hadFailedOver) this.#movedAt = performance.now()
    database.onMove(() => {
      this.#moves++
      this.#movedAt = performance.now()
      // The old server may have told of changes that the new one never got.
      this.forget('all')
      // With nothing left in memory, the grace would refuse everyone until the next read.
      this.endOutage()
    })
  }

  /** Resolves once every replica knows what is committed now, also one that has yet to move. */
  outlast(): Promise<void> {
    const allHaveMoved = Math.max(performance.now(), this.#movedAt + NOTICE_FAILOVER_MS)
    return sleepUntil(allHaveMoved + LEASE_MS)
  }

  /** How often another server has become the one to use. */
  get moves(): number {
    return this.#moves
  }

  get changedHere(): Iterable<string> {
    return this.#changedHere.keys()
  }

  /** With a grace, the read that would tell of them may not come in time. */
  committed(changes: Change[]): void {
    if (this.graceMs === 0) return
    this.forget(changes.flatMap(({ user, key }) => user ?? key ?? []))
    for (const { user } of changes) if (user) this.#changedHere.set(user, this.now())
  }

  protected async read(began: number): Promise<void> {
    const { changes, newest } = await this.#lane.run((em) =>
      // A long backlog is no silence.
      readSince(em, this.recent.newest, () => this.endOutage())
    )
    // Whatever the action, so that one added by a newer replica is safe here too.
    this.forget(changes?.flatMap(({ userName, joinKey }) => userName ?? joinKey ?? []) ?? 'all')
    if (changes === undefined) this.recent.restartAt(newest)
    else this.recent.append(changes)
    for (const [user, at] of this.#changedHere) if (at < began) this.#changedHere.delete(user)
    this.renew(began)
  }

  protected silence(): FleetAuthError {
    const message = 'The database is unavailable (it does not answer). Try again shortly.'
    return new FleetAuthError('store_unavailable', message)
  }
}

/**
 * Gives no `changes` where they cannot be told: the last row seen was pruned or replaced, or there
 * are too many.
 */
async function readSince(
  em: EntityManager,
  lastSeen: SeenChange | undefined,
  onAnswer: () => void
): Promise<{ changes?: SeenChange[]; newest: SeenChange | undefined }> {
  const changes: SeenChange[] = []
  for (let from = lastSeen; from !== undefined && changes.length < MAX_CHANGES_PER_READ;) {
    const [first, ...rest] = await em.execute<SeenChange[]>(
      `${SELECT} where revision >= ? order by revision limit ${CHANGES_PER_QUERY + 1}`,
      [from.revision]
    )
    onAnswer()
    if (first?.id !== from.id) break
    changes.push(...rest)
    from = rest.at(-1) ?? first
    if (rest.length < CHANGES_PER_QUERY) return { changes, newest: from }
  }
  const [newest] = await em.execute<SeenChange[]>(`${SELECT} order by revision desc limit 1`)
  return { newest }
}
