import t from '../support/tap.js'
import { growthPercent } from '../../dist/server/heap.js'

const MEBIBYTE = 1024 * 1024

t.test('a small heap gets a fixed room, so that it is not collected all the time', async (t) => {
  t.equal(growthPercent(32 * MEBIBYTE), 200)
  t.equal(growthPercent(64 * MEBIBYTE), 100)
  t.equal(growthPercent(256 * MEBIBYTE), 25)
})

t.test('a large heap grows by a fifth', async (t) => {
  t.equal(growthPercent(320 * MEBIBYTE), 20)
  t.equal(growthPercent(4096 * MEBIBYTE), 20)
})

t.test('the share is a whole number, as V8 demands', async (t) => {
  t.equal(growthPercent(96 * MEBIBYTE), 67)
})
