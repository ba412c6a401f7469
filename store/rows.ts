// Loads and inserts many rows of any entity at once.
import type { EntitySchema } from '@mikro-orm/core'
import type { EntityManager } from './orm.js'

export interface InsertOptions {
  /** In place of the entity's own. */
  table?: string
  /** What to do with a row whose key is taken. By default the insert fails. */
  onConflict?: 'skip' | 'replace'
}

/** Rows for each statement. SQLite takes 32,766 values in one. */
export const BATCH = 1000

export function* batchesOf<Item>(items: Iterable<Item>): Generator<Item[]> {
  let batch: Item[] = []
  for (const item of items) {
    if (batch.push(item) < BATCH) continue
    yield batch
    batch = []
  }
  if (batch.length > 0) yield batch
}

export function columnsOf<Row extends object>(
  em: EntityManager,
  entity: EntitySchema<Row>
): string[] {
  return em.getMetadata(entity).props.map(({ fieldNames }) => fieldNames.join())
}

/** The rows with these keys, by key. Plain SQL, as building the query would cost more than it. */
export async function loadRows<Row extends object>(
  em: EntityManager,
  entity: EntitySchema<Row>,
  keys: string[]
): Promise<Map<string, Row>> {
  if (keys.length === 0) return new Map()
  const meta = em.getMetadata(entity)
  const { name: key, fieldNames } = meta.getPrimaryProp()
  const sql = `select ${columnsOf(em, entity).join()} from ${meta.tableName}
    where ${fieldNames.join()} in (?)`
  const found = await em.execute<object[]>(sql, [keys])
  const rows = found.map((columns) => em.getDriver().mapResult(columns, meta) as Row)
  return new Map(rows.map((row) => [row[key as keyof Row] as string, row]))
}

/** Gives how many were stored. Plain SQL, as the query builder would take most of the time. */
export async function insertRows<Row extends object>(
  em: EntityManager,
  entity: EntitySchema<Row>,
  rows: Row[],
  { table, onConflict }: InsertOptions = {}
): Promise<number> {
  if (rows.length === 0) return 0
  const meta = em.getMetadata(entity)
  const columns = columnsOf(em, entity)
  const key = meta.getPrimaryProp().fieldNames.join()
  const replacing = columns
    .filter((name) => name !== key)
    .map((name) => `${name} = excluded.${name}`)
  const action = onConflict === 'skip' ? 'nothing' : `update set ${replacing.join()}`
  const sql = `insert into ${table ?? meta.tableName} (${columns.join()})
    values ${rows.map(() => '(?)').join()} ${onConflict ? `on conflict (${key}) do ${action}` : ''}`
  const values = rows.map((row) => meta.props.map(({ name }) => row[name as keyof Row] ?? null))
  return (await em.execute<{ affectedRows: number }>(sql, values, 'run')).affectedRows
}
