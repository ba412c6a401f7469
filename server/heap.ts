// Keeps the server's memory close to what it uses.
import { getHeapStatistics, setFlagsFromString } from 'node:v8'

/** With much less, a small heap is collected so often that TLS handshakes cost a quarter more. */
const ROOM_BYTES = 64 * 1024 * 1024
/** A large heap takes long to collect, so its room grows with it. */
const LEAST_PERCENT = 20
const ADJUST_EVERY_MS = 1000

/** How far a heap may grow before it is collected again. */
export function growthPercent(usedBytes: number): number {
  return Math.max(LEAST_PERCENT, Math.round((100 * ROOM_BYTES) / usedBytes))
}

/** V8 would let the heap grow to four times what is in use. It takes the limit only as a share. */
export function limitHeapGrowth(): void {
  function adjust(): void {
    const percent = growthPercent(getHeapStatistics().used_heap_size)
    setFlagsFromString(`--heap-growing-percent=${percent}`)
  }
  adjust()
  setInterval(adjust, ADJUST_EVERY_MS).unref()
}
