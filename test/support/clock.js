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

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000]
