// When the agent logs in, and when it does not.
import os from 'node:os'
import { syncBuiltinESMExports } from 'node:module'
import { MachineAgent } from '../../dist/client/agent/agent.js'
import { createAgent } from '../../dist/client/index.js'
import { claimsOf, userPath } from '../support/client.js'
import { HOUR, MINUTE } from '../support/clock.js'
import { startHost, times } from '../support/host.js'
import t from '../support/tap.js'
import { failureOf, newMachine } from './machine.js'

let logins = 0
let isAway = false
const host = await startHost(t, undefined, {
  before(app) {
    app.addHook('onRequest', async ({ url }, reply) => {
      if (url === '/session') logins++
      if (isAway) return reply.code(503).header('retry-after', 120).send('Down for now')
    })
    app.get('/refusing', (_request, reply) => reply.code(401).send())
  }
})
t.beforeEach(() => {
  logins = 0
  isAway = false
})

async function newAgent(t, fields, options) {
  const { user, password } = await host.create(fields)
  const agent = createAgent({ url: host.url, user, password, ...options })
  t.teardown(agent.close)
  return { ...agent, user }
}

/** Moves the uptime alone, as a suspend does on a machine whose wall clock is no help. */
function suspender(t) {
  const { uptime } = os
  let sleptMs = 0
  const use = (clock) => syncBuiltinESMExports(Object.assign(os, { uptime: clock }))
  use(() => uptime() + sleptMs / 1000)
  t.teardown(() => use(uptime))
  return (ms) => (sleptMs += ms)
}

t.test('callers share a login, and it renews at about half of the life', async (t) => {
  const suspend = suspender(t)
  const agent = await newAgent(t)
  const [first] = await times(20, agent.token)
  suspend(23 * MINUTE)
  t.same([await agent.token(), logins], [first, 1])
  suspend(37 * MINUTE)
  t.not(await agent.token(), first)
  agent.close()
  await t.rejects(agent.token(), /closed/)
})

t.test('through an outage it gives the token until that expires, and waits', async (t) => {
  const suspend = suspender(t)
  const agent = await newAgent(t)
  const token = await agent.token()
  isAway = true
  suspend(40 * MINUTE)
  t.equal(await agent.token(), token)

  const { now } = Date
  Date.now = () => now() + 5 * HOUR
  t.equal(await agent.token().finally(() => (Date.now = now)), token, 'a clock that was set')
  suspend(21 * MINUTE)
  const error = await failureOf(agent.token())
  t.match(error, { code: 'store_unavailable', statusCode: 503, retryAfter: 120 })
  isAway = false
  suspend(MINUTE)
  t.equal(await failureOf(agent.token()), error, 'Retry-After holds')
  suspend(2 * MINUTE)
  t.same(await host.statuses(await agent.token()), [200])
})

t.test('fetch repeats after a 401, and a banned machine comes back', async (t) => {
  const suspend = suspender(t)
  const agent = await newAgent(t)
  const status = async (init) => (await agent.fetch(`${host.url}/verify`, init)).status
  await agent.token()
  await host.admin('DELETE', userPath(agent.user, '/tokens'))
  t.equal(await status({ method: 'POST', body: 'text' }), 200)

  suspend(6 * MINUTE)
  await host.admin('DELETE', userPath(agent.user, '/tokens'))
  t.equal(await status({ method: 'POST', body: new Blob(['x']).stream(), duplex: 'half' }), 401)
  await host.admin('PATCH', userPath(agent.user), { active: false })
  await t.rejects(status(), { code: 'invalid_credentials', statusCode: 401 })
  await host.admin('PATCH', userPath(agent.user), { active: true })
  suspend(MINUTE)
  t.equal(await status(), 200)
})

t.test('a service that refuses every token causes few logins', async (t) => {
  const agent = await newAgent(t)
  for (let call = 0; call < 30; call++) await agent.fetch(`${host.url}/refusing`)
  t.ok(logins >= 2 && logins <= 6, `${logins} logins`)
})

t.test('scopes narrow the token', async (t) => {
  const narrow = await newAgent(t, { scopes: ['read', 'write'] }, { scopes: ['read'] })
  t.equal(claimsOf(await narrow.token()).scope, 'read')
  const greedy = await newAgent(t, { scopes: ['read'] }, { scopes: ['write'] })
  await t.rejects(greedy.token(), { code: 'insufficient_scope' })
})

t.test('processes can share a token through the folder', async (t) => {
  const { options } = await newMachine(t, host)
  const [one, other] = [1, 2].map(() => new MachineAgent(options, { shareToken: true }))
  t.teardown(() => [one, other].forEach((agent) => agent.close()))
  const token = await one.token()
  t.same([await other.token(), logins], [token, 1])
  await host.admin('DELETE', userPath(claimsOf(token).sub, '/tokens'))
  t.equal(await one.validityOf(token), 'ended')
  isAway = true
  t.match(await one.validityOf(token), { code: 'store_unavailable', retryAfter: 120 })
})
