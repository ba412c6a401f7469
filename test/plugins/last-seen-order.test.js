import t from '../support/tap.js'
import { LastSeenBuffer } from '../../dist/core/users/last-seen.js'

function waiting(...users) {
  const lastSeen = new LastSeenBuffer(() => {})
  for (const user of users) lastSeen.checked(user, { arrivedAt: 'then', notedIn: 0 }, Date.now())
  return lastSeen
}

async function nextTwo(lastSeen) {
  let users
  lastSeen.sortByName()
  await lastSeen.drain(2, async (batch) => (users = batch.map(({ user }) => user)))
  return users
}

t.test('a batch of last-seen entries holds neighbours by name', async (t) => {
  const lastSeen = waiting('d', 'a', 'c', 'b')
  t.strictSame(await nextTwo(lastSeen), ['a', 'b'])
  t.strictSame(await nextTwo(lastSeen), ['c', 'd'])
})

t.test('a batch that fails does not hold up later names', async (t) => {
  const lastSeen = waiting('d', 'a', 'c', 'b')
  lastSeen.sortByName()
  await t.rejects(lastSeen.drain(2, () => Promise.reject(new Error('locked'))))
  t.strictSame(await nextTwo(lastSeen), ['c', 'd'])
  t.strictSame(await nextTwo(lastSeen), ['a', 'b'])
})
