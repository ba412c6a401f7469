// The change feed of a process that has the database: it reads the change rows itself.
import { FleetAuthError } from '../core/errors.js'
import type { ChangeFeed, FeedListener, FeedRead } from '../core/memory/feed.js'
import { type Connection, StoreRefusal } from './connection.js'
import type { EntityManager } from './orm.js'
import { RecentChanges, type SeenChange } from './recent-changes.js'

const CHANGES_PER_QUERY = 2000
/** Past this, it is quicker to forget everyone. */
const MAX_CHANGES_PER_READ = 100_000
/** Plain SQL, since it runs all day and the query builder would double its cost. */
const SELECT = `select revision, id, user_name as "userName", join_key as "joinKey"
  from fleet_auth_changes`

/** It names a user by its name, and a key by its id. */
export class DatabaseFeed implements ChangeFeed {
  readonly recent = new RecentChanges()
  /** The users that this process has changed since its last good read began, and when. */
  readonly #changedHere = new Map<string, number>()

  constructor(private readonly connection: Connection) {}

  get changedHere(): Iterable<string> {
    return this.#changedHere.keys()
  }

  /** So that checkers hear of the change, even if its row cannot be read. */
  noteChangedHere(user: string): void {
    this.#changedHere.set(user, performance.now())
  }

  async read(listener: FeedListener): Promise<FeedRead> {
    const began = performance.now()
    const lastRead = this.recent.newest
    const { changes, latest } = await this.connection.run(async (em) => {
      const changes = lastRead && (await readSince(em, lastRead, listener.progress))
      // A new process takes in the recent past, or each of its checkers would have to forget all.
      const count = lastRead ? 1 : CHANGES_PER_QUERY
      return { changes, latest: changes ? [] : await readLatest(em, count) }
    })
    if (changes === undefined) {
      listener.forgetAll()
      this.recent.restartWith(latest)
    } else {
      // Whatever the action, so that one added by a newer replica is safe here too.
      const names = changes.flatMap(({ userName, joinKey }) => userName ?? joinKey ?? [])
      for (const name of names) listener.forget(name)
      this.recent.append(changes)
    }
    for (const [user, at] of this.#changedHere) if (at < began) this.#changedHere.delete(user)
    return { ageMs: 0, hasRestarted: changes === undefined }
  }

  isOutage(error: unknown): error is FleetAuthError {
    if (error instanceof StoreRefusal) return false
    return error instanceof FleetAuthError && error.retryAfter !== undefined
  }

  silence(): FleetAuthError {
    const message = 'The database is unavailable (it does not answer). Try again shortly.'
    return new FleetAuthError('store_unavailable', message)
  }
}

/** Gives nothing where the last row seen was purged or replaced, or too many have followed it. */
async function readSince(
  em: EntityManager,
  lastRead: SeenChange,
  onAnswer: () => void
): Promise<SeenChange[] | undefined> {
  const changes: SeenChange[] = []
  for (let from = lastRead; changes.length < MAX_CHANGES_PER_READ;) {
    const [first, ...rest] = await em.execute<SeenChange[]>(
      `${SELECT} where revision >= ? order by revision limit ${CHANGES_PER_QUERY + 1}`,
      [from.revision]
    )
    onAnswer()
    if (first?.id !== from.id) break
    changes.push(...rest)
    from = rest.at(-1) ?? first
    if (rest.length < CHANGES_PER_QUERY) return changes
  }
  return undefined
}

/** Oldest first, and only back to the first row that a purge has taken. */
async function readLatest(em: EntityManager, count: number): Promise<SeenChange[]> {
  const rows = await em.execute<SeenChange[]>(`${SELECT} order by revision desc limit ${count}`)
  const newest = Number(rows[0]?.revision)
  return rows.filter(({ revision }, index) => Number(revision) === newest - index).reverse()
}
