// The orders of calls and replies in which a checker could remember something wrong.
import t from '../support/tap.js'
import { LEASE_MS } from '../../dist/core/memory/lease.js'
import { stopTimers } from '../support/clock.js'
import { countLogged, eventually, SECRET, startHost } from '../support/host.js'
import { checkerKey, judged, settled, signal, startChecker, startRelay } from './service.js'

const api = await startHost(t)
const apiKey = await checkerKey(api)

async function setUp(t, options) {
  const relay = await startRelay(t, api.origin)
  const checker = startChecker(t, { url: relay.url, apiKey, ...options })
  const [one, other] = [await api.auth.createUser({}), await api.auth.createUser({})]
  const [token, known] = [await api.token(one), await api.token(other)]
  await settled()
  await checker.verify(known)
  return { relay, checker, user: one.user, token, known, knownUser: other.user }
}

/** Gives the first verdicts that the server made, to a second try too, and only on `release`. */
function holdVerdicts(relay) {
  const [made, released] = [signal(), signal()]
  let first
  relay.answer = async ({ tokens }, forward) => {
    if (!tokens) return forward()
    first ??= forward()
    made.give(await first)
    await released.given
    return first
  }
  function release() {
    relay.answer = (_call, forward) => forward()
    released.give()
  }
  return { made: made.given, release }
}

t.test('a verdict that a ban overtook serves no later check', async (t) => {
  const { relay, checker, user, token, known, knownUser } = await setUp(t)
  const held = holdVerdicts(relay)
  const early = judged(checker.verify(token))
  t.match((await held.made).body.verdicts, [{ user }])
  await api.auth.banUser(user)
  t.equal(await judged(checker.verify(known)), knownUser, 'a known token does not wait for it')
  const late = judged(checker.verify(token))
  held.release()
  await early
  t.not(await late, user)
  t.equal(await judged(checker.verify(token)), 'token_revoked')
})

t.test('a late list of changes gives no lease', async (t) => {
  const { relay, checker, known, knownUser } = await setUp(t)
  const [made, released] = [signal(), signal()]
  relay.answer = async (_call, forward) => {
    const answer = await forward()
    made.give()
    await released.given
    return answer
  }
  const calls = relay.calls.length
  const early = eventually(() => {
    judged(checker.verify(known))
    return relay.calls.length > calls
  })
  await Promise.all([early, made.given])
  await api.auth.banUser(knownUser)
  const late = judged(checker.verify(known))
  released.give()
  t.not(await late, knownUser)
})

t.test('a replica that is behind the cursor catches up before it answers', async (t) => {
  const replica = await startHost(t, { database: api.database })
  const call = async (host, body) =>
    (await host.call('POST', '/checker', { auth: `Bearer ${apiKey}`, body })).body
  const { cursor: old } = await call(replica, { version: 1 })
  const { user } = await api.auth.createUser({})
  const ahead = await eventually(async () => {
    const reply = await call(api, { version: 1, cursor: old })
    return reply.changed.includes(user) && reply
  })
  const { cursor } = ahead
  t.equal((await call(replica, { version: 1, cursor, tokens: [] })).knows_cursor, true)
  t.has(await call(replica, { version: 1, cursor }), { cursor })
  for (const unknown of [undefined, '', 'a.1.b', `${cursor}0`]) {
    t.equal((await call(replica, { version: 1, cursor: unknown })).changed, null)
  }
  const tooMany = Array(501).fill('a')
  for (const bad of [{ version: 2 }, { version: null }, { tokens: [1] }, { tokens: tooMany }]) {
    t.equal((await call(replica, { version: 1, ...bad })).error, 'invalid_field')
  }
})

for (const change of [{ secret: `${SECRET}!` }, { issuer: 'other' }, { audience: 'other' }]) {
  t.test(`a new ${Object.keys(change)} ends what was remembered, with no change row`, async (t) => {
    const { relay, checker, known } = await setUp(t)
    relay.origin = (await startHost(t, { database: api.database, ...change })).origin
    await eventually(async () => (await judged(checker.verify(known))) === 'token_invalid')
    t.pass()
  })
}

t.test('a verdict from a server that does not know the cursor is not remembered', async (t) => {
  const { relay, checker, user, token } = await setUp(t)
  const other = await startHost(t, { database: api.database, verifyKeys: [`${SECRET}!`] })
  relay.answer = ({ tokens }, forward) => forward(tokens && other.origin)
  t.equal(await judged(checker.verify(token)), user)
  relay.calls.length = 0
  t.equal(await judged(checker.verify(token)), user)
  t.ok(relay.tokensAsked().includes(token))
})

t.test('one replica that fails or hangs costs no check', async (t) => {
  for (const fault of [() => ({ status: 503 }), () => new Promise(() => {})]) {
    const { relay, checker, user, token } = await setUp(t)
    let tries = 0
    relay.answer = ({ tokens }, forward) => (tokens && tries++ === 0 ? fault() : forward())
    t.equal(await judged(checker.verify(token)), user)
  }
})

t.test("the server's lifetimes end a verdict and a watch, and mark the user as seen", async (t) => {
  const { relay, checker, user, token } = await setUp(t)
  const shorten = (lifetimes) => {
    relay.calls.length = 0
    relay.answer = async (_call, forward) => {
      const answer = await forward()
      for (const verdict of answer.body.verdicts ?? []) Object.assign(verdict, lifetimes)
      return answer
    }
  }
  shorten({ holds_ms: 0 })
  const heard = signal()
  checker.watch(await checker.verify(token), heard.give)
  t.equal((await heard.given).code, 'token_expired')

  shorten({ ask_again_ms: 0 })
  await checker.verify(token)
  shorten({})
  t.equal(await judged(checker.verify(token)), user)
  await eventually(() => relay.tokensAsked().includes(token))
})

t.test('time that only the wall clock saw, as in a suspend, ends the lease', async (t) => {
  const { relay, checker, known } = await setUp(t, { outageGrace: '1m' })
  relay.answer = () => ({ status: 503 })
  await checker.verify(known)
  const { now } = Date
  Date.now = () => now() + 120_000
  const afterSuspend = judged(checker.verify(known))
  Date.now = now
  t.equal(await afterSuspend, 'store_unavailable')
})

t.test("a replica's grace counts for nothing while another has the database", async (t) => {
  const { relay, checker, user, token } = await setUp(t, { outageGrace: '1m' })
  let before
  relay.answer = async ({ tokens }, forward) => {
    if (!tokens) return forward()
    if (before) return before
    before = await forward()
    before.body.age_ms = 5000
    await api.auth.banUser(user)
    return before
  }
  t.equal(await judged(checker.verify(token)), 'store_unavailable')
})

t.test('a closed plugin or checker has no grace', async (t) => {
  const host = await startHost(t, { database: api.database, outageGrace: '1m' })
  const { checker, known } = await setUp(t, { outageGrace: '1m' })
  await host.auth.verify(known)
  await Promise.all([host.app.close(), checker.close()])
  await settled()
  t.equal(await judged(host.auth.verify(known)), 'store_unavailable')
  t.equal(await judged(checker.verify(known)), 'store_unavailable')
})

t.test(
  'a server that has just started knows a cursor from before the latest changes',
  async (t) => {
    const call = async (host, cursor) => {
      const request = { auth: `Bearer ${apiKey}`, body: { version: 1, cursor } }
      return (await host.call('POST', '/checker', request)).body
    }
    await settled()
    const { cursor } = await call(api)
    const { user } = await api.auth.createUser({})
    const restarted = await startHost(t, { database: api.database })
    t.strictSame((await call(restarted, cursor)).changed, [user])
  }
)

t.test('a call that fails takes only its own tokens with it', async (t) => {
  const { relay, checker, user, token } = await setUp(t)
  const [sent, released] = [signal(), signal()]
  relay.answer = async ({ tokens }, forward) => {
    if (!tokens?.includes('unlucky')) return forward()
    sent.give()
    await released.given
    return { status: 503 }
  }
  const unlucky = judged(checker.verify('unlucky'))
  await sent.given
  const next = judged(checker.verify(token))
  released.give()
  t.strictSame([await unlucky, await next], ['store_unavailable', user])
})

for (const [fate, befall] of Object.entries({
  hangs: ({ relay }) => (relay.answer = () => signal().given),
  'is gone': ({ checker }) => checker.close()
})) {
  t.test(`a ban takes one lease, though a checker that knows the token ${fate}`, async (t) => {
    const host = await startHost(t)
    const relay = await startRelay(t, host.origin)
    const checker = startChecker(t, { url: relay.url, apiKey: await checkerKey(host) })
    const agent = await host.auth.createUser({})
    await settled()
    await checker.verify(await host.token(agent))
    await befall({ relay, checker })

    const clock = stopTimers(t)
    const changes = countLogged(host, 'change')
    let hasReturned = false
    host.auth.banUser(agent.user).then(() => (hasReturned = true))
    await eventually(() => countLogged(host, 'change') > changes)
    await clock.tickAsync(LEASE_MS - 1)
    t.notOk(hasReturned)
    clock.tick(1)
    await t.resolves(
      eventually(() => hasReturned),
      'it returns, though the clock moves no further'
    )
  })
}
