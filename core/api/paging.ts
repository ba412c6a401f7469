import type { Page, PageQuery } from '../types.js'
import { checkInteger, checkNormalText, optional, plainTextProblem } from './fields.js'

export const MAX_PAGE_SIZE = 10_000
const STREAMED_PAGE_SIZE = 1000

export interface UncheckedPageQuery {
  limit?: unknown
  after?: unknown
}

/** Reads one row too many, to learn whether there is more. */
export async function readPage<Row>(
  query: UncheckedPageQuery,
  read: (after: string | undefined, limit: number) => Promise<Row[]>,
  cursorOf: (row: Row) => string
): Promise<Page<Row>> {
  const limit = checkInteger('limit', query.limit ?? 100, 1, MAX_PAGE_SIZE)
  const after = optional(query.after, (text) => checkNormalText('after', text, plainTextProblem))
  const rows = await read(after, limit + 1)
  const last = rows.length > limit ? rows[limit - 1] : undefined
  return { items: rows.slice(0, limit), next: last && cursorOf(last) }
}

export function mapPage<Row, Item>(page: Page<Row>, convert: (row: Row) => Item): Page<Item> {
  return { ...page, items: page.items.map(convert) }
}

/** Reads a whole list in parts, so that it is never all in memory. */
export async function* everyPage<Item>(
  read: (query: PageQuery) => Promise<Page<Item>>,
  after?: string
): AsyncGenerator<Item[], void> {
  do {
    const { items, next } = await read({ after, limit: STREAMED_PAGE_SIZE })
    yield items
    after = next
  } while (after !== undefined)
}
