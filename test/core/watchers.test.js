import t from '../support/tap.js'
import { Watchers } from '../../dist/core/memory/watchers.js'
import { away, refused, sleep, startLease } from './feeds.js'

const HOUR = 3_600_000
const VALID = { at: Infinity, fault: 'expired' }

/** Watchers of the users 0, 1 and so on. `judge` may be replaced. */
async function startWatching(t, count, options) {
  const world = { ...startLease(t, options), ended: new Map(), judge: async () => VALID }
  const watchers = new Watchers({
    lease: world.lease,
    source: 'server',
    now: () => performance.now(),
    firstEnding: () => VALID,
    judge: ({ user }) => world.judge(user),
    onListenerFailure: (error) => t.fail(error)
  })
  t.teardown(() => watchers.close())
  for (let user = 0; user < count; user++) {
    watchers.watch({ user }, ({ code }) => world.ended.set(user, code))
  }
  await world.clock.tickAsync(1000)
  return world
}

for (const [what, fault, afterSeconds] of [
  ['a permanent refusal', refused(), 30],
  ['an outage', away(), 120]
]) {
  t.test(`with a grace of two minutes, ${what} ends them after ${afterSeconds} s`, async (t) => {
    const { clock, source, ended } = await startWatching(t, 2, { graceMs: 120_000 })
    source.fault = fault
    await clock.tickAsync(afterSeconds * 1000 - 1000)
    t.equal(ended.size, 0)
    await clock.tickAsync(2000)
    t.strictSame([...ended.values()], ['store_unavailable', 'store_unavailable'])
  })
}

t.test('one that cannot be checked for 30 seconds ends alone', async (t) => {
  const world = await startWatching(t, 100)
  const checked = new Set()
  world.judge = async (user) => {
    if (user === 7) throw away()
    checked.add(user)
    return VALID
  }
  world.source.unread.push(7)
  world.lease.restart()
  await world.clock.tickAsync(29_000)
  t.strictSame([checked.size, world.ended.size], [99, 0])
  await world.clock.tickAsync(HOUR / 60)
  t.strictSame([...world.ended], [[7, 'store_unavailable']])
})

t.test('where no check gets through, all that need one end after 30 seconds', async (t) => {
  const world = await startWatching(t, 2000)
  world.judge = () => Promise.reject(away())
  world.lease.restart()
  await world.clock.tickAsync(31_000)
  t.equal(world.ended.size, 2000)
})

t.test('a slow, failing server gets few reviews at a time, and costs no watcher', async (t) => {
  const world = await startWatching(t, 2000)
  const checked = new Set()
  const load = { now: 0, most: 0, batches: 0 }
  world.judge = async (user) => {
    if (user === 1999) return { at: 0, fault: 'revoked' }
    if (load.now === 0) load.batches++
    const fails = load.batches % 3 === 0
    load.most = Math.max(load.most, ++load.now)
    await sleep(300)
    load.now--
    if (fails) throw away()
    checked.add(user)
    return VALID
  }
  world.lease.restart()
  await world.clock.tickAsync(5000)
  t.ok(checked.size <= 150, `${checked.size} were checked in five seconds`)

  world.source.unread.push(1999)
  await world.clock.tickAsync(1000)
  t.strictSame([...world.ended], [[1999, 'token_revoked']], 'a ban goes ahead of the backlog')

  await world.clock.tickAsync(HOUR / 6)
  t.strictSame([checked.size, world.ended.size, load.most], [1999, 1, 50])
})

t.test('a quick server gets the whole backlog within a second', async (t) => {
  const world = await startWatching(t, 10_000, { roundTripMs: 10 })
  let checked = 0
  world.judge = () =>
    sleep(20)
      .then(() => checked++)
      .then(() => VALID)
  world.lease.restart()
  await world.clock.tickAsync(1000)
  t.equal(checked, 10_000)
})
