/** Less than this is a timer's noise. */
const JUMP_MS = 20

let lastOffset = Date.now() - performance.now()
let skipped = 0

/**
 * Milliseconds that never go back, and never run slow. The monotonic clock stops while a machine is
 * suspended, so each leap of the wall clock counts too. A clock that was only set costs a call.
 */
export function steadyNow(): number {
  const monotonic = performance.now()
  const offset = Date.now() - monotonic
  if (offset - lastOffset > JUMP_MS) skipped += offset - lastOffset
  lastOffset = offset
  return monotonic + skipped
}
