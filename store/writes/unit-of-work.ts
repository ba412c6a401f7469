// The rows that a transaction has read, changed in memory and not yet stored.
import type { EntitySchema } from '@mikro-orm/core'
import { isoTime } from '../../core/clock.js'
import type { Change, ChangeAction } from '../../core/types.js'
import { ApiKeyEntity, type ApiKeyRow } from '../../entities/api-key.js'
import { BannedTokenEntity, type BannedTokenRow } from '../../entities/banned-token.js'
import { JoinKeyEntity, type JoinKeyRow } from '../../entities/join-key.js'
import { TrustEntity, type TrustRow } from '../../entities/trust.js'
import { UserEntity, type UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { countJoinedWith } from '../queries/trusts.js'
import { newTokenVersion } from '../queries/users.js'
import { insertRows, loadRows, updateRows } from '../rows.js'

/** Who writes, and what else each of that write's change rows says. */
export type Actor = Pick<Change, 'actor' | 'address' | 'apiKey' | 'batch' | 'reason'>

export type OldAndNew = Pick<Change, 'old' | 'new'>

/** The keys of the rows that a write may read or change. */
export interface Needs {
  users?: string[]
  joinKeys?: string[]
  apiKeys?: string[]
  bannedTokens?: string[]
  trusts?: string[]
  /** The values of `joinedWith` whose users it counts. */
  userCounts?: string[]
}

const TABLES = ['users', 'joinKeys', 'apiKeys', 'bannedTokens', 'trusts'] as const

/** Consecutive rows that get the same new values, as in a change to many. */
interface Run<Row> {
  keys: string[]
  values: Partial<Row>
}

/** A shorter one is not worth a statement of its own. */
const MIN_RUN = 16

function differenceOf<Row extends object>(row: Row, from: Partial<Row>): Partial<Row> {
  const values: Partial<Row> = {}
  for (const name in row) if (row[name] !== from[name]) values[name] = row[name]
  return values
}

function isPartOf<Row>(part: Partial<Row>, whole: Partial<Row>): boolean {
  for (const name in part) if (part[name] !== whole[name]) return false
  return true
}

function addToRuns<Row>(runs: Array<Run<Row>>, key: string, values: Partial<Row>): void {
  // Two writes of one commit may have cancelled each other.
  if (Object.keys(values).length === 0) return
  const last = runs.at(-1)
  if (last && isPartOf(values, last.values) && isPartOf(last.values, values)) last.keys.push(key)
  else runs.push({ keys: [key], values })
}

/** Some rows of one table, as a transaction found them and as it has changed them since. */
export class TrackedRows<Row extends object> {
  #found = new Map<string, Row>()
  #rows = new Map<string, Row | undefined>()

  constructor(
    private readonly entity: EntitySchema<Row>,
    private readonly undo: Array<() => void>
  ) {}

  async load(em: EntityManager, keys: string[]): Promise<void> {
    this.#found = await loadRows(em, this.entity, keys)
    this.#rows = new Map(keys.map((key) => [key, this.#found.get(key)]))
  }

  get(key: string): Readonly<Row> | undefined {
    if (!this.#rows.has(key)) throw new Error('a write uses a row that it did not ask for')
    return this.#rows.get(key)
  }

  isNew(key: string): boolean {
    return this.get(key) !== undefined && !this.#found.has(key)
  }

  /** How many more rows pass a test than when they were loaded. */
  growth(test: (row: Row | undefined) => boolean): number {
    const count = (rows: Iterable<Row | undefined>): number => [...rows].filter(test).length
    return count(this.#rows.values()) - count(this.#found.values())
  }

  /** Undefined deletes the row. */
  set(key: string, row: Row | undefined): void {
    const before = this.get(key)
    this.undo.push(() => this.#rows.set(key, before))
    this.#rows.set(key, row)
  }

  async store(em: EntityManager): Promise<void> {
    const [added, deleted]: [Row[], string[]] = [[], []]
    const runs: Array<Run<Row>> = []
    for (const [key, row] of this.#rows) {
      const found = this.#found.get(key)
      if (row === found) continue
      if (row === undefined) deleted.push(key)
      else if (found === undefined) added.push(row)
      else addToRuns(runs, key, differenceOf(row, found))
    }
    await insertRows(em, this.entity, added)
    const others: Row[] = []
    for (const { keys, values } of runs) {
      if (keys.length >= MIN_RUN) await updateRows(em, this.entity, keys, values)
      else others.push(...keys.map((key) => this.#rows.get(key) as Row))
    }
    await insertRows(em, this.entity, others, { onConflict: 'replace' })
    if (deleted.length > 0) await em.nativeDelete(this.entity, deleted as never)
  }
}

/**
 * What a write works on. It holds the write lock's view of the rows, so a write decides in memory,
 * and any number of rows costs a few queries.
 */
export class UnitOfWork {
  readonly #undo: Array<() => void> = []
  readonly users = new TrackedRows<UserRow>(UserEntity, this.#undo)
  readonly joinKeys = new TrackedRows<JoinKeyRow>(JoinKeyEntity, this.#undo)
  readonly apiKeys = new TrackedRows<ApiKeyRow>(ApiKeyEntity, this.#undo)
  readonly bannedTokens = new TrackedRows<BannedTokenRow>(BannedTokenEntity, this.#undo)
  readonly trusts = new TrackedRows<TrustRow>(TrustEntity, this.#undo)
  /** Of all the writes that it has taken. */
  readonly changes: Change[] = []
  /** Of the write that is deciding. */
  by: Actor = { actor: '', address: null }
  /** That write's time and new token version. Its users share them, and so are stored together. */
  at = ''
  tokenVersion = ''
  #time = 0
  #recorded: Change[] = []
  #counts = new Map<string, number>()

  static async load(em: EntityManager, needs: Needs[]): Promise<UnitOfWork> {
    const unit = new UnitOfWork()
    const keysOf = (kind: keyof Needs): string[] => [
      ...new Set(needs.flatMap((each) => each[kind] ?? []))
    ]
    for (const table of TABLES) await unit[table].load(em, keysOf(table))
    unit.#counts = await countJoinedWith(em, keysOf('userCounts'))
    return unit
  }

  /** It includes what the writes before this one have done. */
  countJoinedWith(id: string): number {
    return (this.#counts.get(id) ?? 0) + this.users.growth((row) => row?.joinedWith === id)
  }

  /** Every change to a user needs one of these, or no replica forgets the user. */
  record(action: ChangeAction, user: string | null, key?: string, values?: OldAndNew): void {
    const { actor, address, apiKey, batch, reason } = this.by
    const change: Change = { at: new Date(this.#time), actor, address, action, user, ...values }
    if (apiKey !== undefined) change.apiKey = apiKey
    if (key !== undefined) change.key = key
    if (batch !== undefined) change.batch = batch
    if (reason !== undefined) change.reason = reason
    this.#recorded.push(change)
  }

  /** Runs one write's decision. If that throws, the unit of work is as it was. */
  attempt<Result>(
    by: Actor,
    decide: (unit: UnitOfWork) => Result
  ): { result: Result; changes: Change[] } {
    this.#undo.length = 0
    this.#recorded = []
    this.by = by
    this.#time = Date.now()
    this.at = isoTime(this.#time)
    this.tokenVersion = newTokenVersion()
    try {
      const result = decide(this)
      const changes = this.#recorded
      this.changes.push(...changes)
      return { result, changes }
    } catch (error) {
      for (const undo of this.#undo.reverse()) undo()
      throw error
    }
  }

  async store(em: EntityManager): Promise<void> {
    for (const table of TABLES) await this[table].store(em)
  }
}
