// How large an import may be, which follows from the size of the heap.
import { getHeapStatistics } from 'node:v8'
import { grouped } from '../../core/text/display.js'
import { Failure } from '../../server/failure.js'

const MB = 1_000_000
const MIB = 2 ** 20
const HEAP_FLAG = /--max[-_]old[-_]space[-_]size=(\d+)/g

/** V8 counts its space for young objects in the heap's limit, but nothing can stay there. */
const YOUNG_SPACE = 48 * MIB
/** For the program itself, and the rows that are being read or stored. */
const RESERVE = 56 * MIB
/** A little under the longest string that Node can hold. */
const MOST_BYTES = 500 * MB
/** A Map holds at most 2^24 names. */
const MOST_USERS = 16_000_000

/**
 * A byte of the file takes up to four of the heap: two in its text, and two in a user's fields.
 * A user takes about 450 more. These leave two thirds of the room to the one, and a third to the
 * other.
 */
const ROOM_PER_BYTE = 6
const ROOM_PER_USER = 1400

const MORE_HEAP = 'split it, or give Node a larger heap with NODE_OPTIONS=--max-old-space-size=MB'

function roomInHeap(): number {
  // Some versions of Node have a larger young space, so the flag is the better guide.
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ')
  const flagged = Number([...flags.matchAll(HEAP_FLAG)].at(-1)?.[1]) * MIB || Infinity
  const heap = Math.min(flagged, getHeapStatistics().heap_size_limit - YOUNG_SPACE)
  return Math.max(heap - RESERVE, ROOM_PER_BYTE * MB)
}

const room = roomInHeap()

export const MAX_BYTES = Math.min(MOST_BYTES, Math.floor(room / ROOM_PER_BYTE / MB) * MB)
export const MAX_USERS = Math.min(MOST_USERS, Math.floor(room / ROOM_PER_USER / 1000) * 1000)
export const MAX_ROW_LENGTH = 1_000_000
export const MAX_PROBLEMS = 10_000

export function tooManyBytes(label: string): Failure {
  const limit = `${label} is larger than the limit of ${MAX_BYTES / MB} MB for one import`
  return new Failure(`${limit}: ${MAX_BYTES === MOST_BYTES ? 'split it' : MORE_HEAP}`)
}

export function tooManyUsers(): Failure {
  const limit = `the file has more than the limit of ${grouped(MAX_USERS)} users for one import`
  return new Failure(`${limit}: ${MAX_USERS === MOST_USERS ? 'split it' : MORE_HEAP}`)
}

export function rowTooLong(line: number): Failure {
  const limit = `is longer than the limit of ${grouped(MAX_ROW_LENGTH)} characters`
  return new Failure(`the row at line ${line} ${limit}: give each user a row of its own`)
}
