// Loads and stores many rows of any entity at once, in plain SQL: the query builder would take most
// of the time. Drivers are slow for each value, so rows travel as one JSON text.
import type { EntitySchema } from '@mikro-orm/core'
import { dialectOf, type EntityManager } from './orm.js'

export interface InsertOptions {
  /** In place of the entity's own. */
  table?: string
  /** What to do with a row whose key is taken. By default the insert fails. */
  onConflict?: 'skip' | 'replace'
}

const CASTS: Record<string, string> = { number: '::bigint', boolean: '::boolean' }

/** Rows for each statement. */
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

export type Field = [name: string, column: string]

export async function selectRows<Row extends object>(
  em: EntityManager,
  fields: Field[],
  from: string,
  values: unknown[]
): Promise<Row[]> {
  if (dialectOf(em) === 'postgres') {
    const columns = fields.map(([name, column]) => `${column} as "${name}"`)
    return em.execute<Row[]>(`select ${columns.join()} ${from}`, values)
  }
  const members = fields.map(([name, column]) => `'${name}', ${column}`)
  const sql = `select json_group_array(json_object(${members.join()})) as text ${from}`
  return JSON.parse((await em.execute<{ text: string }>(sql, values, 'get')).text)
}

/** The rows with these keys, by key. */
export async function loadRows<Row extends object>(
  em: EntityManager,
  entity: EntitySchema<Row>,
  keys: string[]
): Promise<Map<string, Row>> {
  if (keys.length === 0) return new Map()
  const meta = em.getMetadata(entity)
  const { name: key, fieldNames } = meta.getPrimaryProp()
  const from = `from ${meta.tableName} where ${fieldNames.join()} in (?)`
  const fields = meta.props.map(({ name, fieldNames }): Field => [name, fieldNames.join()])
  const rows = await selectRows<Record<string, unknown>>(em, fields, from, [keys])
  for (const { name, type } of meta.props) {
    if (type === 'boolean') for (const row of rows) row[name] = Boolean(row[name])
  }
  return new Map(rows.map((row) => [row[key] as string, row as Row]))
}

/** Gives how many were stored. */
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
  const values = rows.map((row) => meta.props.map(({ name }) => row[name as keyof Row] ?? null))
  const sql = `insert into ${table ?? meta.tableName} (${columns.join()}) ${unpacking(em, entity)}
    ${onConflict ? `on conflict (${key}) do ${action}` : ''}`
  const stored = await em.execute<{ affectedRows: number }>(sql, [JSON.stringify(values)], 'run')
  return stored.affectedRows
}

function unpacking<Row extends object>(em: EntityManager, entity: EntitySchema<Row>): string {
  const isPostgres = dialectOf(em) === 'postgres'
  const cells = em.getMetadata(entity).props.map(({ type }, index) => {
    return `(value ->> ${index})${(isPostgres && CASTS[type]) || ''}`
  })
  return selectFromJson(em, cells)
}

/** Selects rows from a JSON array of arrays. A cell calls its row's array `value`. */
export function selectFromJson(em: EntityManager, cells: string[]): string {
  const rows = dialectOf(em) === 'postgres' ? 'jsonb_array_elements(?)' : 'jsonb_each(?)'
  // Without a WHERE, SQLite would read a following ON CONFLICT as part of a join.
  return `select ${cells.join()} from ${rows} where true`
}

/** Gives the rows with these keys the same values. */
export async function updateRows<Row extends object>(
  em: EntityManager,
  entity: EntitySchema<Row>,
  keys: string[],
  values: Partial<Row>
): Promise<void> {
  const meta = em.getMetadata(entity)
  const given = meta.props.filter(({ name }) => name in values)
  const settings = given.map(({ fieldNames }) => `${fieldNames.join()} = ?`)
  const sql = `update ${meta.tableName} set ${settings.join()}
    where ${meta.getPrimaryProp().fieldNames.join()} in (?)`
  await em.execute(
    sql,
    [...given.map(({ name }) => values[name as keyof Row] ?? null), keys],
    'run'
  )
}
