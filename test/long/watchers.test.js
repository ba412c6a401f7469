import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { freshDatabase } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'
import { startRelay } from '../support/relay.js'

async function watchThrough(t, distance) {
  const near = await startHost(t, { database: await freshDatabase() })
  const relay = await startRelay(t, near.database, distance)
  const far = await startHost(t, { database: relay.url })
  const user = await near.create()
  const token = await near.token(user)
  const calls = []
  far.auth.watch(await far.auth.verify(token), ({ code }) => calls.push(code))
  return { near, relay, user, calls }
}

t.jobs = 3

t.test('a watcher far from its database hears of a ban', async (t) => {
  const { near, user, calls } = await watchThrough(t, { delayMs: 75 })
  await sleep(2000)
  t.strictSame(calls, [])
  await near.auth.banUser(user.user)
  await eventually(() => calls.length > 0)
  t.strictSame(calls, ['token_revoked'])
})

t.test('a short outage ends nothing, and a ban made during it is heard after it', async (t) => {
  const { near, relay, user, calls } = await watchThrough(t)
  relay.silence()
  await near.auth.banUser(user.user)
  await sleep(5000)
  t.strictSame(calls, [])
  relay.restore()
  await eventually(() => calls.length > 0)
  t.strictSame(calls, ['token_revoked'])
})

t.test('after 30 seconds without the database, a watcher is told so', async (t) => {
  const { relay, calls } = await watchThrough(t)
  await sleep(1000)
  relay.silence()
  await sleep(25_000)
  t.strictSame(calls, [])
  await eventually(() => calls.length > 0)
  await sleep(2000)
  t.strictSame(calls, ['store_unavailable'])
})
