import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { outcome, tally } from '../support/client.js'
import { freshDatabase, freshSqlite } from '../support/database.js'
import { answered } from '../support/failover.js'
import { audit, listedKey, names, ownCredentials, revoke } from '../support/fleet.js'
import { eventually, times } from '../support/host.js'
import { startServer } from '../support/server.js'

const CALLERS = 8
const KILLS = 3

const start = (t, DATABASE_URL) => startServer(t, { DATABASE_URL, LOG_LEVEL: 'error' })
const distinct = (replies) => [...new Set(replies.map((reply) => outcome(reply).join(' ')))]

/** A key's count of uses, and the users and audit rows that must agree with it. */
async function booksOf(api, key) {
  const rows = (await audit(api)).filter((row) => row.action === 'user.join' && row.key === key.id)
  return {
    used: (await listedKey(api, key)).used,
    users: await names(api, { joined_with: key.id }),
    audited: rows.map(({ user }) => user).sort()
  }
}

const booksFor = (users) => ({
  used: users.length,
  users: users.toSorted(),
  audited: users.toSorted()
})

/** Joins until the key is refused, and gives the refusal. Both replicas learn each token. */
async function joinUntilRefused(replicas, caller, key, { users, tokens }) {
  const replica = replicas[caller % 2]
  while (true) {
    const reply = await replica.join(key.key)
    if (reply.status !== 200) return reply
    users.push(reply.body)
    // Half of the connections only join, so that some joins are always under way.
    if (caller < CALLERS / 2) continue
    const { token } = (await replica.login(reply.body)).body
    if (token === undefined) continue
    tokens.push(token)
    await Promise.all(replicas.map((each) => each.check(token)))
  }
}

/** Joins until the server is gone, and gives the credentials that got no reply. */
async function joinUntilKilled(server, key, name, acknowledged) {
  for (let count = 0; ; count++) {
    const own = ownCredentials(`${name}-${count}`)
    const reply = await server.join(key.key, own).catch(() => undefined)
    if (reply === undefined) return own
    if (reply.status !== 200) throw new Error(`a join got ${reply.status} ${reply.text}`)
    acknowledged.push(own['user-name'])
  }
}

for (const [store, fresh] of [
  ['one SQLite file', freshSqlite],
  ['PostgreSQL', freshDatabase]
]) {
  t.test(`on ${store}`, async (t) => {
    const database = await fresh()
    const replicas = await times(2, () => start(t, database))
    const [first] = replicas

    await t.test('100 parallel joins with a ten-use key make ten users', async (t) => {
      // Later rounds find their connections open, and so arrive closer together.
      for (let round = 0; round < 3; round++) {
        const prefix = `ten-${round}-`
        const key = await first.joinKey({ uses: 10, prefix })
        const replies = await times(100, (index) => {
          // A busy machine may answer 503. With its own credentials, a join can be repeated.
          const own = ownCredentials(prefix + index)
          return answered(() => replicas[index % 2].join(key.key, own))
        })
        const joined = replies.filter(({ status }) => status === 200).map(({ body }) => body.user)
        t.strictSame(tally(replies), { 200: 10, 401: 90 })
        t.strictSame(distinct(replies.filter(({ status }) => status !== 200)), [
          '401 join_key_used_up'
        ])
        t.strictSame(await booksOf(first, key), booksFor(joined))
        t.strictSame(await names(first, { prefix }), joined.sort())
      }
    })

    await t.test('joins that race a revocation with ban leave nobody in', async (t) => {
      for (let round = 0; round < 6; round++) {
        const key = await first.joinKey({ uses: 100_000 })
        const [users, tokens] = [[], []]
        const joining = times(CALLERS, (caller) =>
          joinUntilRefused(replicas, caller, key, { users, tokens })
        )
        await eventually(() => tokens.length >= CALLERS)
        const { status, body } = await revoke(replicas[round % 2], key, { ban: true })
        const checks = await Promise.all(replicas.map((replica) => replica.statuses(...tokens)))
        t.strictSame(new Set(checks.flat()), new Set([401]), 'no token is accepted')

        t.strictSame(distinct(await joining), ['401 join_key_revoked'])
        t.hasStrict([status, body], [200, { banned: users.length }])
        t.strictSame(await names(first, { joined_with: key.id, active: true }), [])
        t.strictSame(await booksOf(first, key), booksFor(users.map(({ user }) => user)))
      }
    })

    await t.test('after SIGKILL in the midst of joins, `used` agrees with the users', async (t) => {
      const key = await first.joinKey({ uses: 100_000 })
      const acknowledged = []
      for (let kill = 0; kill < KILLS; kill++) {
        const doomed = kill === 0 ? replicas[1] : await start(t, database)
        const enough = acknowledged.length + 2 * CALLERS
        const joining = times(CALLERS, (caller) =>
          joinUntilKilled(doomed, key, `killed-${kill}-${caller}`, acknowledged)
        )
        await eventually(() => acknowledged.length >= enough)
        await sleep(kill * 3)
        await doomed.stop('SIGKILL')
        const unanswered = await joining

        // A write waits for any commit that the dead process had already sent.
        await first.create()
        const books = await booksOf(first, key)
        t.strictSame(books, booksFor(books.users))

        const repeats = await Promise.all(unanswered.map((own) => first.join(key.key, own)))
        t.strictSame(tally(repeats), { 200: CALLERS }, 'a join with no reply can be repeated')
        acknowledged.push(...unanswered.map((own) => own['user-name']))
        t.strictSame(await booksOf(first, key), booksFor(acknowledged), 'and spends one use')
      }
    })
  })
}
