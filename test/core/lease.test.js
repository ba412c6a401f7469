import t from '../support/tap.js'
import { away, refused, startLease } from './feeds.js'

const AT_ONCE = { holds: true, waitedMs: 0 }
const HOUR = 3_600_000

t.test('it holds for 100 ms from when a read began, however long that took', async (t) => {
  const { clock, source, ask } = startLease(t, { roundTripMs: 40 })
  t.strictSame(await ask(), { holds: true, waitedMs: 40 })
  await clock.tickAsync(59)
  source.fault = away()
  t.strictSame(await ask(), AT_ONCE)
  await clock.tickAsync(1)
  t.equal((await ask()).holds, false)
})

t.test("the source's own age counts against it", async (t) => {
  const { source, lease, ask } = startLease(t)
  source.reply = { ageMs: 20 }
  await ask()
  t.equal(lease.age, 22)
})

t.test('a busy process never waits, and an idle one reads nothing', async (t) => {
  const { clock, source, ask } = startLease(t)
  await ask()
  const waits = new Set()
  for (let ms = 0; ms < 1000; ms++) {
    await clock.tickAsync(1)
    waits.add((await ask()).waitedMs)
  }
  t.strictSame([...waits], [0])
  t.equal(source.reads, 15)
  await clock.tickAsync(HOUR)
  t.equal(source.reads, 15)
})

for (const fault of ['silence', away()]) {
  t.test(`a grace knows each ban that returned before the outage (${fault})`, async (t) => {
    const { clock, source, forgotten, ask } = startLease(t, { graceMs: HOUR, roundTripMs: 20 })
    const missed = []
    for (let phase = 0; phase < 420; phase += 7) {
      source.fault = undefined
      await clock.tickAsync(2500 + phase)
      source.unread.push(phase)
      await clock.tickAsync(100)
      source.fault = fault
      await clock.tickAsync(2000)
      if (!(await ask()).holds) t.fail('the grace is not in use')
      if (!forgotten.has(phase)) missed.push(phase)
    }
    t.strictSame(missed, [])
  })
}

t.test('a grace lasts from the last good read, and ends with the next', async (t) => {
  const { clock, source, logged, ask } = startLease(t, { graceMs: 10_000 })
  await clock.tickAsync(60_000)
  source.fault = away()
  await clock.tickAsync(9900)
  t.strictSame(await ask(), AT_ONCE)
  await clock.tickAsync(400)
  t.equal((await ask()).holds, false)
  source.fault = undefined
  t.equal((await ask()).holds, true)
  t.strictSame(logged, ['outage grace began', 'outage grace ran out'])
})

t.test('silence holds requests up only until it is called an outage', async (t) => {
  const { clock, source, ask } = startLease(t, { graceMs: HOUR })
  await clock.tickAsync(1000)
  source.fault = 'silence'
  await clock.tickAsync(100)
  t.strictSame(await ask(), { holds: true, waitedMs: 1300 })
  t.strictSame(await ask(), AT_ONCE)
})

t.test('one failed read is no outage', async (t) => {
  const { clock, source, logged } = startLease(t, { graceMs: HOUR })
  await clock.tickAsync(1000)
  source.fault = away()
  await clock.tickAsync(72)
  source.fault = undefined
  await clock.tickAsync(1000)
  t.strictSame(logged, [])
})

t.test('a permanent refusal takes the grace away until a read succeeds', async (t) => {
  const { clock, source, lease, ask } = startLease(t, { graceMs: HOUR })
  const holdsWith = async (fault) => {
    source.fault = fault
    await clock.tickAsync(1000)
    return [(await ask()).holds, lease.hasGraceLeft]
  }
  t.strictSame(await holdsWith(undefined), [true, true])
  t.strictSame(await holdsWith(away()), [true, true])
  t.strictSame(await holdsWith(refused()), [false, false])
  t.strictSame(await holdsWith(away()), [false, false])
  t.strictSame(await holdsWith(undefined), [true, true])
})

t.test("graces do not add up: a checker's counts from its server's last read", async (t) => {
  const { clock, source, ask } = startLease(t, { graceMs: 10_000 })
  source.reply = { ageMs: 9000, outage: away() }
  await clock.tickAsync(500)
  t.strictSame(await ask(), AT_ONCE)
  source.fault = away()
  await clock.tickAsync(1000)
  t.equal((await ask()).holds, false)
})
