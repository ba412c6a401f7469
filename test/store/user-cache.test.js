import { setImmediate as nextTurn } from 'node:timers/promises'
import t from '../support/tap.js'
import { BoundedMap } from '../../dist/core/collections/bounded-map.js'
import { UserCache } from '../../dist/store/user-cache.js'
import { eventually } from '../support/host.js'

/**
 * A store whose answers the test releases by hand, to play the orders that a real one gives only
 * now and then.
 */
function slowStore() {
  const queries = []
  const fetch = (keys) =>
    new Promise((resolve) =>
      queries.push({
        keys,
        answer: (value) => resolve(new Map(value ? keys.map((key) => [key, value]) : []))
      })
    )
  return { queries, fetch }
}

const heldLease = { follow() {}, hold() {} }

for (const forget of ['forget', 'forgetAll']) {
  t.test(
    `a load that lands after ${forget}() is neither remembered nor given to a later caller`,
    async (t) => {
      const { queries, fetch } = slowStore()
      const cache = new UserCache(new BoundedMap(10), heldLease, fetch)
      const read = (name) => cache.get(name)
      const early = read('a')
      await nextTurn()
      cache[forget]('a')
      const late = read('a')
      queries[0].answer({ banned: false })
      await early
      t.type(read('a'), Promise)
      await eventually(() => queries[1])
      queries[1].answer({ banned: true })
      t.strictSame([await late, read('a')], [{ banned: true }, { banned: true }])
    }
  )
}

t.test('a flood of unknown names is batched, and is not remembered', async (t) => {
  const { queries, fetch } = slowStore()
  const cache = new UserCache(new BoundedMap(10), heldLease, fetch)
  const flood = Array.from({ length: 2000 }, (_, index) => cache.get(`unknown ${index}`))
  await nextTurn()
  t.strictSame(
    queries.map(({ keys }) => keys.length),
    [500]
  )
  queries[0].answer()
  t.equal(await flood[0], undefined)
  t.type(cache.get('unknown 0'), Promise)
})

t.test('the memory keeps to its bound, and drops the oldest', async (t) => {
  const known = new BoundedMap(100, ({ weight }) => weight)
  const keys = Array.from({ length: 1000 }, (_, index) => String(index))
  const held = () => keys.reduce((sum, key) => sum + (known.get(key)?.weight ?? 0), 0)
  let most = 0
  for (const key of keys) {
    known.set(key, { weight: 1 + (key % 7) })
    most = Math.max(most, held())
  }
  t.equal(most, 100)
  t.strictSame([known.get('0'), known.get('999')], [undefined, { weight: 6 }])
  known.set('999', { weight: 101 })
  t.equal(known.get('999'), undefined, 'one that is too large still replaces the old value')
  t.ok(known.get('998'), 'and pushes out no other')
})
