import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import bcrypt from '@node-rs/bcrypt'
import t from '../support/tap.js'
import { HashQueue } from '../../dist/core/passwords/hash-queue.js'
import { basic, JSON_TYPE, outcome, tally } from '../support/client.js'
import { sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'

const PASSWORD = 'an imported password'
const SLOW_HASH = await bcrypt.hash(PASSWORD, 12)

/** Users with costly hashes. Only the first has a known password: the others' salts are changed. */
async function slowUsers(api, count) {
  const users = []
  for (let index = 0; index < count; index++) {
    const { user } = await api.create()
    const hash = index === 0 ? SLOW_HASH : `$2b$12$${100 + index}${SLOW_HASH.slice(10)}`
    await sql(
      api.database,
      `update fleet_auth_users set password_hash = '${hash}' where name = '${user}'`
    )
    users.push({ user, password: PASSWORD })
  }
  return users
}

const hashOf = async (api, name) =>
  (await sql(api.database, `select password_hash from fleet_auth_users where name = '${name}'`))[0]
    .password_hash

t.test(
  'past its share of the queue an address gets a quick 503, and nobody else waits behind it',
  async (t) => {
    const api = await startHost(t, { hashQueueSize: 24 })
    const [neighbour, ...victims] = await slowUsers(api, 31)
    const generated = await api.create()
    const order = []
    const noted = (label, pending) =>
      pending.then((reply) => {
        order.push(`${label} ${reply.status}`)
        return reply
      })

    const flood = Promise.all(
      victims.map((user) =>
        noted('flood', api.login({ ...user, password: 'wrong horse' }, { from: '10.6.6.6' }))
      )
    )
    await eventually(() => order.length > 0)
    const others = [
      noted('neighbour', api.login(neighbour, { from: '10.0.0.1' })),
      noted('generated', api.login(generated, { from: '10.6.6.6' }))
    ]
    await noted('check', api.check((await others[1]).body.token))
    const replies = await flood
    await others[0]

    const counts = tally(replies)
    t.ok(
      counts[401] >= 7 && counts[401] <= 9 && counts[401] + counts[503] === 30,
      JSON.stringify(counts)
    )
    const refused = replies.find(({ status }) => status === 503)
    t.strictSame(
      [refused.body.error, refused.headers['retry-after'], order[0]],
      ['overloaded', '2', 'flood 503']
    )
    for (const event of ['generated 200', 'check 200', 'neighbour 200']) {
      t.ok(
        order.slice(0, order.lastIndexOf('flood 401')).includes(event),
        `${event} before the flood was through`
      )
    }
  }
)

t.test('an admin may use the whole queue, and no more', async (t) => {
  const { auth } = await startHost(t, { hashQueueSize: 8 })
  const results = await times(12, () =>
    auth.createUser({ password: PASSWORD }).then(
      () => 'created',
      (error) => error.code
    )
  )
  t.strictSame(
    [results.slice(0, 9), results.slice(10)],
    [Array(9).fill('created'), Array(2).fill('overloaded')]
  )
})

t.test('a full queue makes room for a newcomer, and owners take turns', async (t) => {
  const queue = new HashQueue(8)
  let release
  const held = new Promise((resolve) => {
    release = resolve
  })
  const busy = []
  while (queue.waiting === 0) busy.push(queue.run('a', () => held))

  const ran = []
  const results = [...'abbccddde'].map((owner) =>
    queue
      .run(owner, async () => {
        ran.push(owner)
      })
      .catch((error) => `${owner} ${error.code}`)
  )
  await nextTurn()
  t.equal(queue.waiting, 8)
  release()
  await Promise.all(busy)
  t.strictSame((await Promise.all(results)).filter(Boolean), ['a overloaded', 'd overloaded'])
  t.strictSame(ran.join(''), 'bcdebcd')
})

t.test('a flood of unknown names holds up no ban and no token check', async (t) => {
  const api = await startHost(t, {}, { fastify: { logger: false } })
  const [banned, other] = [await api.create(), await api.create()]
  const tokens = [await api.token(banned), await api.token(other)]
  let [flooding, refused] = [true, 0]
  const flood = times(200, async (lane) => {
    // eslint-disable-next-line no-unmodified-loop-condition
    for (let round = 0; flooding && round < 20; round++) {
      refused +=
        (await api.login({ user: `nobody ${lane} ${round}`, password: 'wrong horse' })).status ===
        401
          ? 1
          : 0
    }
  })
  await eventually(() => refused > 0)
  t.equal((await api.admin('POST', '/blacklist/user', { user: banned.user })).status, 200)
  t.strictSame(await api.statuses(...tokens), [401, 200])
  t.ok(refused < 2000, `done while the flood was at ${refused} of 4000`)
  flooding = false
  await flood
})

t.test('a hash whose client has left still finishes, and is replaced by Argon2id', async (t) => {
  const api = await startHost(t)
  const [user] = await slowUsers(api, 1)
  await t.rejects(
    fetch(`${api.url}/session`, {
      method: 'POST',
      headers: { authorization: basic(user), 'content-type': JSON_TYPE },
      signal: AbortSignal.timeout(100)
    })
  )
  await eventually(async () => (await hashOf(api, user.user)).startsWith('$argon2id$'))
  const cold = await startHost(t, { database: api.database })
  t.equal((await cold.login(user)).status, 200)
})

t.test(
  'a reset during a slow check is not undone, and ends the token that the check gives',
  async (t) => {
    const api = await startHost(t)
    const [user] = await slowUsers(api, 1)
    await sql(
      api.database,
      `update fleet_auth_users set password_hash = '${await bcrypt.hash(PASSWORD, 14)}'`
    )
    const login = api.login(user)
    await sleep(300)
    const fresh = await api.auth.setPassword(user.user)
    t.strictSame(outcome(await api.check((await login).body.token)), [401, 'token_revoked'])
    await api.app.close()
    t.match(await hashOf(api, user.user), /^\$fleet-sha256\$/)
    const again = await startHost(t, { database: api.database })
    t.strictSame([(await again.login(user)).status, (await again.login(fresh)).status], [401, 200])
  }
)
