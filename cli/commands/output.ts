// Results as tables, or as JSON.
import { createRequire } from 'node:module'
import { everyPage } from '../../core/api/paging.js'
import { relativeTime } from '../../core/text/display.js'
import { visibleJson, visibleText } from '../../core/text/look-alikes.js'
import type { Page, PageQuery } from '../../core/types.js'
import { OutputLost } from '../failures.js'
import { print, tell } from '../io.js'
import type { Invocation } from './invocation.js'
import { numberIn } from './values.js'

export type Cell = string | null | undefined

export interface List<Item> {
  read: (query: PageQuery) => Promise<Page<Item>>
  columns: Record<string, (item: Item) => Cell>
  whenEmpty: string
}

const PLAIN_ASCII = /^[ -~]*$/

const load = createRequire(import.meta.url)

/** Prints the route's reply with --json, and otherwise the text. */
export async function printResult(
  { io, flags }: Invocation,
  reply: object,
  text: string
): Promise<void> {
  const wasRead = await print(io, flags.json ? `${visibleJson(reply)}\n` : text)
  // A script must be able to tell that a secret, which is shown only once, is lost.
  if (!wasRead && ('password' in reply || 'key' in reply)) throw new OutputLost()
}

export function timeOrNever(time: string | null): string {
  return time === null ? 'never' : relativeTime(time)
}

function widthOf(text: string): number {
  if (PLAIN_ASCII.test(text)) return text.length
  // On demand, as it is slow to load and most tables have no need of it.
  const { default: stringWidth } = load('string-width') as typeof import('string-width')
  return stringWidth(text)
}

/** `widths` carries over to the next part of a long table, and only ever grows. */
export function table(rows: Cell[][], widths: number[] = []): string {
  const shown = rows.map((row) => row.map((cell) => visibleText(cell || '-')))
  for (const row of shown) {
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(cell))))
  }
  const padded = (cell: string, column: number): string => {
    return cell + ' '.repeat((widths[column] ?? 0) - widthOf(cell))
  }
  return shown.map((row) => `${row.map(padded).join('  ').trimEnd()}\n`).join('')
}

/** All of it, or the first `limit` items. It is never all in memory. */
export async function printList<Item>(
  { io, flags: { json, limit } }: Invocation,
  { read, columns, whenEmpty }: List<Item>
): Promise<void> {
  const first = limit === undefined ? undefined : await read({ limit: numberIn(limit) })
  const cells = Object.values(columns)
  const widths: number[] = []
  let count = 0
  for await (const items of first ? [first.items] : everyPage(read)) {
    if (items.length === 0) continue
    const isFirst = count === 0
    count += items.length
    const rows = (): Cell[][] => items.map((item) => cells.map((cell) => cell(item)))
    const part = json
      ? (isFirst ? '[' : ',') + items.map(visibleJson).join()
      : table(isFirst ? [Object.keys(columns), ...rows()] : rows(), widths)
    if (!(await print(io, part))) return
  }

  if (json) await print(io, count === 0 ? '[]\n' : ']\n')
  else if (count === 0) tell(io, whenEmpty)
  else if (first?.next !== undefined) tell(io, 'There is more than --limit lets through.')
}
