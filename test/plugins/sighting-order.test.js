import t from '../support/tap.js'
import { Sightings } from '../../dist/core/users/sightings.js'

function waiting(...users) {
  const sightings = new Sightings(() => {})
  for (const user of users) sightings.checked(user, { arrivedAt: 'then', notedIn: 0 }, Date.now())
  return sightings
}

async function nextTwo(sightings) {
  let users
  sightings.sortByName()
  await sightings.drain(2, async (batch) => (users = batch.map(({ user }) => user)))
  return users
}

t.test('a batch of sightings holds neighbours by name', async (t) => {
  const sightings = waiting('d', 'a', 'c', 'b')
  t.strictSame(await nextTwo(sightings), ['a', 'b'])
  t.strictSame(await nextTwo(sightings), ['c', 'd'])
})

t.test('a batch that fails does not hold up later names', async (t) => {
  const sightings = waiting('d', 'a', 'c', 'b')
  sightings.sortByName()
  await t.rejects(sightings.drain(2, () => Promise.reject(new Error('locked'))))
  t.strictSame(await nextTwo(sightings), ['c', 'd'])
  t.strictSame(await nextTwo(sightings), ['a', 'b'])
})
