import t from '../support/tap.js'
import { Connection } from '../../dist/store/connection.js'
import { controlClock, HOUR, MINUTE } from '../support/clock.js'
import { sql } from '../support/database.js'
import { startReplicas } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

/** Stores the bans that an agent would gather by revoking tokens for a day and more. */
function addBans(database, user, count, expiry) {
  return sql(
    database,
    `with recursive n (i) as (select 1 union all select i + 1 from n where i < ${count})
    insert into fleet_auth_blacklist (jti, user_name, expires_at)
    select '${user}-' || i, '${user}', '${new Date(expiry).toISOString()}' from n`
  )
}

/** Gathers what the database answers to each query that reads token bans. */
function overhearBans(t) {
  const answers = []
  const { run } = Connection.prototype
  Connection.prototype.run = function (work, options) {
    const overheard = (em) => {
      const execute = em.execute.bind(em)
      em.execute = async (query, ...rest) => {
        const answer = await execute(query, ...rest)
        if (String(query).includes('fleet_auth_blacklist')) answers.push(JSON.stringify(answer))
        return answer
      }
      return work(em)
    }
    return run.call(this, overheard, options)
  }
  t.teardown(() => (Connection.prototype.run = run))
  return answers
}

t.test('a check loads no expired ban', async (t) => {
  const api = await startHost(t)
  const token = await api.token(await api.create({ 'user-name': 'agent' }))
  await addBans(api.database, 'agent', 5, Date.now() - MINUTE)
  const answers = overhearBans(t)
  t.strictSame(await api.statuses(token), [200])
  t.equal(answers.length, 1)
  t.notMatch(answers[0], /agent-\d/)
})

for (const [kind, offset] of Object.entries({ expired: -HOUR, live: HOUR / 2 })) {
  t.test(`a check reads little of 55,000 ${kind} bans, and misses none`, async (t) => {
    const [api, other] = await startReplicas(t)
    const user = await api.create({ 'user-name': 'agent' })
    const [kept, banned, later, watched] = await times(4, () => api.token(user))
    await api.auth.banToken(banned)
    await addBans(api.database, 'agent', 55_000, Date.now() + offset)

    const answers = overhearBans(t)
    t.strictSame(await other.statuses(kept, banned, later), [200, 401, 200])
    const { length } = answers.join('')
    t.ok(length > 0 && length < 5000, `${length} characters were read`)
    answers.length = 0
    t.strictSame(await other.statuses(kept, banned, later), [200, 401, 200])
    t.equal(answers.length, 0, 'the next checks are answered from memory')

    await api.auth.banToken(later)
    t.strictSame(await other.statuses(kept, banned, later), [200, 401, 401])

    let ended
    other.auth.watch(await other.auth.verify(watched), (error) => (ended = error))
    await api.auth.banToken(watched)
    t.equal((await eventually(() => ended)).code, 'token_revoked')
  })
}

t.test('every ban holds as a user passes the number that is remembered', async (t) => {
  const api = await startHost(t)
  const user = await api.create()
  const tokens = await times(36, () => api.token(user))
  await times(30, (index) => api.auth.banToken(tokens[index]))
  for (let count = 31; count < tokens.length; count++) {
    await api.auth.banToken(tokens[count - 1])
    const expected = tokens.map((_, index) => (index < count ? 401 : 200))
    t.strictSame(await api.statuses(...tokens), expected, `${count} bans`)
  }
})

t.test('a ban that looked expired holds once the clock is set back', async (t) => {
  const clock = controlClock(t)
  const rightTime = clock.now
  for (const ahead of [HOUR, 26 * HOUR, 100 * HOUR]) {
    const api = await startHost(t)
    const user = await api.create()
    const [kept, banned] = await times(2, () => api.token(user))
    await api.auth.banToken(banned)

    clock.setSystemTime(rightTime + ahead)
    t.strictSame(await api.statuses(await api.token(user)), [200])
    clock.setSystemTime(rightTime)
    t.strictSame(await api.statuses(kept, banned), [200, 401], `${ahead / HOUR} hours`)
  }
})
