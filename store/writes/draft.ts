// The rows that a transaction has read, changed in memory and not yet stored.
import type { EntitySchema } from '@mikro-orm/core'
import type { Change, ChangeAction } from '../../core/types.js'
import { ApiKeyEntity, type ApiKeyRow } from '../../entities/api-key.js'
import { BannedTokenEntity, type BannedTokenRow } from '../../entities/banned-token.js'
import { JoinKeyEntity, type JoinKeyRow } from '../../entities/join-key.js'
import { UserEntity, type UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { insertRows, loadRows } from '../rows.js'

/** Who writes, and what else each of that write's change rows says. */
export type Actor = Pick<Change, 'actor' | 'address' | 'batch' | 'reason'>

/** The keys of the rows that a write may read or change. */
export interface Needs {
  users?: string[]
  joinKeys?: string[]
  apiKeys?: string[]
  bannedTokens?: string[]
}

const TABLES = ['users', 'joinKeys', 'apiKeys', 'bannedTokens'] as const

/** Some rows of one table, as a transaction found them and as it has changed them since. */
export class DraftTable<Row extends object> {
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

  /** Undefined deletes the row. */
  set(key: string, row: Row | undefined): void {
    const before = this.get(key)
    this.undo.push(() => this.#rows.set(key, before))
    this.#rows.set(key, row)
  }

  async store(em: EntityManager): Promise<void> {
    const [added, changed, deleted]: [Row[], Row[], string[]] = [[], [], []]
    for (const [key, row] of this.#rows) {
      const found = this.#found.get(key)
      if (row === found) continue
      if (row === undefined) deleted.push(key)
      else (found === undefined ? added : changed).push(row)
    }
    await insertRows(em, this.entity, added)
    await insertRows(em, this.entity, changed, { onConflict: 'replace' })
    if (deleted.length > 0) await em.nativeDelete(this.entity, deleted as never)
  }
}

/**
 * What a write works on. It holds the write lock's view of the rows, so a write decides in memory,
 * and any number of rows costs a few queries.
 */
export class Draft {
  readonly #undo: Array<() => void> = []
  readonly users = new DraftTable<UserRow>(UserEntity, this.#undo)
  readonly joinKeys = new DraftTable<JoinKeyRow>(JoinKeyEntity, this.#undo)
  readonly apiKeys = new DraftTable<ApiKeyRow>(ApiKeyEntity, this.#undo)
  readonly bannedTokens = new DraftTable<BannedTokenRow>(BannedTokenEntity, this.#undo)
  /** Of all the writes that it has taken. */
  readonly changes: Change[] = []
  /** Of the write that is deciding. */
  by: Actor = { actor: '', address: null }
  #recorded: Array<Omit<Change, keyof Actor>> = []

  static async load(em: EntityManager, needs: Needs[]): Promise<Draft> {
    const draft = new Draft()
    for (const table of TABLES) {
      await draft[table].load(em, [...new Set(needs.flatMap((each) => each[table] ?? []))])
    }
    return draft
  }

  /** Every change to a user needs one of these, or no replica forgets the user. */
  record(action: ChangeAction, user: string | null, key?: string): void {
    this.#recorded.push({ at: new Date(), action, user, ...(key !== undefined && { key }) })
  }

  /** Runs one write's decision. If that throws, the draft is as it was. */
  attempt<Result>(
    by: Actor,
    decide: (draft: Draft) => Result
  ): { result: Result; changes: Change[] } {
    this.#undo.length = 0
    this.#recorded = []
    this.by = by
    try {
      const result = decide(this)
      const changes = this.#recorded.map(({ at, ...what }) => ({ at, ...by, ...what }))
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
