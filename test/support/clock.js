import FakeTimers from '@sinonjs/fake-timers'

/**
 * Takes over the wall clock and intervals. Timeouts and the monotonic clock stay real, as the lease
 * needs them.
 */
export function controlClock(t) {
  const clock = FakeTimers.install({
    now: Date.parse('2030-01-01T00:00:00Z'),
    toFake: ['Date', 'setInterval', 'clearInterval'],
    shouldClearNativeTimers: true
  })
  t.teardown(() => clock.uninstall())
  return clock
}

/**
 * Stops timeouts and the monotonic clock, which then move only by `tick(ms)`. Start the test's own
 * hosts first. `eventually`, and `setTimeout` from 'node:timers/promises', stay real.
 */
export function stopTimers(t) {
  const clock = FakeTimers.install({
    toFake: ['setTimeout', 'clearTimeout'],
    shouldClearNativeTimers: true
  })
  let origin = Math.ceil(performance.now())
  // No two readings are equal, as the lease tells by them which of two things came first.
  performance.now = () => (origin += 1e-6) + clock.now
  t.teardown(() => {
    delete performance.now
    clock.uninstall()
  })
  return clock
}

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000]
