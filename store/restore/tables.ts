// Reads a table in any released format, and walks through the same table of two databases.
import type { EntitySchema } from '@mikro-orm/core'
import { NO_HURRY } from '../connection.js'
import type { Database } from '../database.js'
import { BATCH, type Field, selectRows } from '../rows.js'

/** Gives the rows that pass a condition, by primary key and in its order. */
export type TableReader<Row> = (
  where: string,
  values: unknown[],
  limit?: number
) => Promise<Map<string, Row>>

export interface Pair<Row> {
  key: string
  old: Row | undefined
  restored: Row | undefined
}

const FIND_COLUMNS = {
  sqlite: 'select name from pragma_table_info(?)',
  postgres: 'select attname as name from pg_attribute where attrelid = to_regclass(?)'
}

/** A column that the format lacks is null, and a table that it lacks is empty. */
export function readerOf<Row extends object>(
  { list }: Database,
  entity: EntitySchema<Row>
): Promise<TableReader<Row>> {
  return list.run(async (em) => {
    const meta = em.getMetadata(entity)
    const { tableName, props } = meta
    const key = meta.getPrimaryProp().name
    const found = await em.execute<Array<{ name: string }>>(FIND_COLUMNS[list.dialect], [tableName])
    const fields = props.map(({ name, fieldNames: [column] }): Field => {
      return [name, found.find((each) => each.name === column)?.name ?? 'null']
    })
    const booleans = props.filter(({ type }) => type === 'boolean')

    return async (where, values, limit) => {
      if (found.length === 0) return new Map()
      const from = `from (select * from ${tableName} where ${where} order by ${key}
        ${limit ? `limit ${limit}` : ''}) as page`
      const rows = await list.run(
        (em) => selectRows<Record<string, unknown>>(em, fields, from, values),
        NO_HURRY
      )
      for (const { name } of booleans) for (const row of rows) row[name] = Boolean(row[name])
      return new Map(rows.map((row) => [String(row[key]), row as Row]))
    }
  }, NO_HURRY)
}

/** Yields every key of either database once, in pages. Only the databases compare keys' order. */
export async function* pairsOf<Row extends object>(
  old: Database,
  restored: Database,
  entity: EntitySchema<Row>,
  column: keyof Row & string
): AsyncGenerator<Array<Pair<Row>>> {
  const [readOld, readRestored] = [await readerOf(old, entity), await readerOf(restored, entity)]
  const lastOfFull = (page: Map<string, Row>): string | undefined => [...page.keys()][BATCH - 1]

  function readPage(read: TableReader<Row>, after: string, last?: string): ReturnType<typeof read> {
    if (last === undefined) return read(`${column} > ?`, [after], BATCH)
    return read(`${column} > ? and ${column} <= ?`, [after, last], BATCH)
  }

  for (let after: string | undefined = ''; after !== undefined;) {
    let oldRows = await readPage(readOld, after)
    const restoredRows = await readPage(readRestored, after, lastOfFull(oldRows))
    const last: string | undefined = lastOfFull(restoredRows) ?? lastOfFull(oldRows)
    if (last !== lastOfFull(oldRows)) oldRows = await readPage(readOld, after, last)
    const keys = new Set([...oldRows.keys(), ...restoredRows.keys()])
    yield [...keys].map((key) => ({ key, old: oldRows.get(key), restored: restoredRows.get(key) }))
    after = last
  }
}
