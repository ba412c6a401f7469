import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import bcrypt from '@node-rs/bcrypt'
import t from '../support/tap.js'
import { HashQueue } from '../../dist/core/passwords/hash-queue.js'
import { basic, JSON_TYPE, outcome, tally } from '../support/client.js'
import { sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'

const PASSWORD = 'an imported password'
const SLOW_HASH = await bcrypt.hash(PASSWORD, 4)

/** Users with bcrypt hashes. Only the first has a known password: the others' salts are changed. */
async function slowUsers(api, count) {
  const users = []
  for (let index = 0; index < count; index++) {
    const { user } = await api.create()
    const hash = index === 0 ? SLOW_HASH : `$2b$04$${100 + index}${SLOW_HASH.slice(10)}`
    await sql(
      api.database,
      `update fleet_auth_users set password_hash = '${hash}' where name = '${user}'`
    )
    users.push({ user, password: PASSWORD })
  }
  return users
}

/** Holds up each check of a bcrypt hash until `act` is done. Gives the hashes, as they come. */
function duringSlowCheck(t, act) {
  const { verify } = bcrypt
  const hashes = []
  t.capture(bcrypt, 'verify', async (password, hash) => {
    hashes.push(hash)
    await act()
    return verify(password, hash)
  })
  return hashes
}

const hashOf = async (api, name) =>
  (await sql(api.database, `select password_hash from fleet_auth_users where name = '${name}'`))[0]
    .password_hash

t.test(
  'past its share of the queue an address gets a quick 503, and nobody else waits behind it',
  async (t) => {
    const scopes = []
    const before = (app) => app.addHook('onRegister', (scope) => scopes.push(scope))
    const api = await startHost(t, { hashQueueSize: 24 }, { before })
    const [neighbour, ...victims] = await slowUsers(api, 31)
    const generated = await api.create()
    const order = []
    const noted = (label, pending) =>
      pending.then((reply) => {
        order.push(`${label} ${reply.status}`)
        return reply
      })

    let endChecks
    const held = new Promise((resolve) => (endChecks = resolve))
    const checked = duringSlowCheck(t, () => held)
    const flood = Promise.all(
      victims.map((user) =>
        noted('flood', api.login({ ...user, password: 'wrong horse' }, { from: '10.6.6.6' }))
      )
    )
    // Six may wait, beside one for each hashing thread.
    await eventually(() => order.length + checked.length === 24)
    const { token } = (await api.login(generated, { from: '10.6.6.6' })).body
    t.strictSame(await api.statuses(token), [200], 'while no slow check ends')

    const { queue } = scopes.find((scope) => scope.fleetPasswords).fleetPasswords
    const admitted = api.login(neighbour, { from: '10.0.0.1' })
    await eventually(() => queue.waiting === 7)
    const running = checked.length
    endChecks()
    const replies = await flood
    t.equal((await admitted).status, 200)
    t.equal(checked.indexOf(SLOW_HASH), running + 1, 'the neighbour waits for one turn')
    t.strictSame(tally(replies), { 401: 6 + running, 503: 24 - running })
    const refused = replies.find(({ status }) => status === 503)
    t.strictSame(
      [refused.body.error, refused.headers['retry-after'], order[0]],
      ['overloaded', '2', 'flood 503']
    )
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
  // The flood ends only after the ban and the checks, so they cannot have waited for its end.
  let [flooding, refused] = [true, 0]
  const flood = times(200, async (caller) => {
    // eslint-disable-next-line no-unmodified-loop-condition
    for (let round = 0; flooding; round++) {
      refused +=
        (await api.login({ user: `nobody ${caller} ${round}`, password: 'wrong horse' })).status ===
        401
          ? 1
          : 0
    }
  })
  await eventually(() => refused > 0)
  t.equal((await api.admin('POST', '/blacklist/user', { user: banned.user })).status, 200)
  t.strictSame(await api.statuses(...tokens), [401, 200])
  flooding = false
  await flood
})

t.test('a hash whose client has left still finishes, and is replaced by Argon2id', async (t) => {
  const api = await startHost(t)
  const [user] = await slowUsers(api, 1)
  const leaving = new AbortController()
  const left = once(api.app.server, 'connection').then(([socket]) => once(socket, 'close'))
  duringSlowCheck(t, () => {
    leaving.abort()
    return left
  })
  await t.rejects(
    fetch(`${api.url}/session`, {
      method: 'POST',
      headers: { authorization: basic(user), 'content-type': JSON_TYPE },
      signal: leaving.signal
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
    let fresh
    duringSlowCheck(t, async () => (fresh = await api.auth.setPassword(user.user)))
    const { token } = (await api.login(user)).body
    t.strictSame(outcome(await api.check(token)), [401, 'token_revoked'])
    await api.app.close()
    t.match(await hashOf(api, user.user), /^\$fleet-sha256\$/)
    const again = await startHost(t, { database: api.database })
    t.strictSame([(await again.login(user)).status, (await again.login(fresh)).status], [401, 200])
  }
)
