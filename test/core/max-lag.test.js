// A lease as long as a checker's `maxLag`, on the fake clock.
import { gathered } from '../../dist/client/checker/asking-again.js'
import { Watchers } from '../../dist/core/memory/watchers.js'
import t from '../support/tap.js'
import { away, sleep, startLease } from './feeds.js'

/** A ban's call returns this long after its commit. */
const WRITER_WAITS_MS = 100

function watch(t, { lease }, roundTripMs, banned = new Set()) {
  const valid = { at: Infinity, fault: 'expired' }
  const watchers = new Watchers({
    lease,
    source: 'server',
    now: () => performance.now(),
    firstEnding: () => valid,
    async judge({ user }) {
      if (!banned.has(user)) return valid
      await sleep(roundTripMs)
      return { at: 0, fault: 'revoked' }
    }
  })
  t.teardown(() => watchers.close())
  return watchers
}

for (const roundTripMs of [2, 200, 900, 1900]) {
  t.test(`no check passes 2s after a ban, ${roundTripMs} ms away, busy or idle`, async (t) => {
    const { clock, source, forgotten, ask } = startLease(t, { maxLagMs: 2000, roundTripMs })
    for (let round = 0; round < 20; round++) {
      await ask()
      await clock.tickAsync(round * 97)
      source.unread.push(round)
      for (let step = 0; step < 20; step++) {
        await clock.tickAsync(100)
        if (round % 2) ask()
      }
      await clock.tickAsync(WRITER_WAITS_MS)
      t.ok((await ask()).holds && forgotten.has(round))
    }
  })
}

for (const [maxLagMs, roundTripMs] of [
  [1000, 2],
  [1000, 200],
  [2000, 400],
  [5000, 1000]
]) {
  t.test(`a watcher hears within ${maxLagMs} ms, ${roundTripMs} ms away`, async (t) => {
    const started = startLease(t, { maxLagMs, roundTripMs })
    const [banned, told] = [new Set(), new Set()]
    const watchers = watch(t, started, roundTripMs, banned)
    for (let user = 0; user < 30; user++) watchers.watch({ user }, () => told.add(user))
    for (let user = 0; user < 30; user++) {
      await started.clock.tickAsync(user * 37)
      banned.add(user)
      started.source.unread.push(user)
      await started.clock.tickAsync(WRITER_WAITS_MS + maxLagMs)
      t.ok(told.has(user))
    }
  })
}

t.test('with 2s, a busy checker 200 ms away never waits', async (t) => {
  const { clock, lease, ask } = startLease(t, { maxLagMs: 2000, roundTripMs: 200 })
  await ask()
  let waits = 0
  for (let step = 0; step < 1000; step++) {
    await clock.tickAsync(20)
    if (lease.hold()) waits++
  }
  t.equal(waits, 0)
})

t.test(
  'with 5s, a grace, watchers and 10,000 tokens due, it makes a call a second at most',
  async (t) => {
    const started = startLease(t, { maxLagMs: 5000, graceMs: 60_000, roundTripMs: 200 })
    const { clock, lease, source } = started
    watch(t, started, 200).watch({ user: 'a' }, () => {})
    const batches = new Map()
    const askAgain = gathered(() => batches.set(clock.now, (batches.get(clock.now) ?? 0) + 1))
    for (let step = 0; step < 600; step++) {
      if (step < 500) for (let index = 0; index < 20; index++) askAgain(`${step}.${index}`)
      lease.hold()
      await clock.tickAsync(100)
    }
    t.strictSame([...batches.values()], Array(20).fill(500))
    t.ok(source.reads + batches.size <= 60, `${source.reads} reads`)
  }
)

for (const graceMs of [0, 1000, 8000]) {
  t.test(`5s and a grace of ${graceMs} ms do not add up`, async (t) => {
    const { clock, source, ask } = startLease(t, { maxLagMs: 5000, graceMs })
    await ask()
    source.fault = away()
    await clock.tickAsync(Math.max(5000, graceMs) - 100)
    t.ok((await ask()).holds)
    await clock.tickAsync(100)
    t.notOk((await ask()).holds)
  })
}

t.test('a grace ends when the server is back, and not at the next renewal', async (t) => {
  const { clock, source, lease, ask } = startLease(t, { maxLagMs: 60_000, graceMs: 600_000 })
  await ask()
  source.fault = away()
  lease.catchUp().catch(() => {})
  await clock.tickAsync(100)
  t.ok(lease.outage)
  source.fault = undefined
  await clock.tickAsync(300)
  t.notOk(lease.outage)
})
