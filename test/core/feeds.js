// A fake clock, and a change feed on it whose source a test can change, delay and break.
import FakeTimers from '@sinonjs/fake-timers'
import { FleetAuthError } from '../../dist/core/errors.js'
import { Lease } from '../../dist/core/memory/lease.js'

export const away = () => new FleetAuthError('store_unavailable', 'It is away.')
export const refused = () => Object.assign(away(), { retryAfter: undefined })
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

/** `source.fault` is an error for each read, or 'silence'. A read sees the source at half way. */
export function startLease(t, { graceMs = 0, maxLagMs, roundTripMs = 2 } = {}) {
  const clock = FakeTimers.install({
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance']
  })
  const source = { unread: [], reads: 0, fault: undefined, reply: {} }
  const feed = {
    async read(listener) {
      source.reads++
      await sleep(roundTripMs / 2)
      const names = source.unread.splice(0)
      await sleep(roundTripMs / 2)
      if (source.fault) source.unread.unshift(...names)
      if (source.fault === 'silence') await sleep(2000)
      if (source.fault) throw source.fault === 'silence' ? away() : source.fault
      for (const name of names) listener.forget(name)
      return { ageMs: 0, hasRestarted: false, ...source.reply }
    },
    isOutage: (error) => error.retryAfter !== undefined,
    silence: away
  }
  const logged = []
  const note = (_fields, message) => logged.push(message)
  const lease = new Lease(feed, { graceMs, maxLagMs, log: { info: note, warn: note, error: note } })
  const forgotten = new Set()
  lease.follow({ forget: (name) => forgotten.add(name), forgetAll() {} })
  t.teardown(() => {
    lease.close()
    clock.uninstall()
  })

  /** Whether a cache could answer a request that comes now, and how long that request waits. */
  async function ask() {
    const began = clock.now
    const holding = lease.hold()
    if (holding === undefined) return { holds: true, waitedMs: 0 }
    let answer
    const settle = (holds) => () => (answer = { holds, waitedMs: clock.now - began })
    holding.then(settle(true), settle(false))
    for (let step = 0; step < 1000; step++) {
      if (answer) break
      await clock.nextAsync()
    }
    return answer
  }
  return { clock, source, lease, logged, forgotten, ask }
}
