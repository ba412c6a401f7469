import { once } from 'node:events'
import http from 'node:http'
import t from '../support/tap.js'
import { ADMIN, basic, bearer, createClient, MSGPACK, outcome, tally } from '../support/client.js'
import { controlClock, HOUR, MINUTE } from '../support/clock.js'
import { lockWrites } from '../support/database.js'
import {
  actions,
  audit,
  INVALID,
  ownCredentials,
  startReplicas,
  UNKNOWN
} from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

const DONE = [204, undefined]
const REFUSED = [401, 'invalid_credentials']
const FORBIDDEN = [403, 'forbidden']
const TOO_SOON = [429, 'too_many_attempts']

const [api, other] = await startReplicas(t, { guessLimit: 3 })
const newPassword = () => ownCredentials().password
const withNewPassword = ({ user }) => ({ user, password: newPassword() })
const logins = (host, ...all) =>
  Promise.all(all.map(async (credentials) => (await host.login(credentials)).status))

async function joined(host = api) {
  const { user, password } = (await host.join((await host.joinKey()).key)).body
  return { user, password }
}

t.test('a machine changes its password, and the old one lasts for an hour', async (t) => {
  const clock = controlClock(t)
  const [api, other] = await startReplicas(t, { tokenTtl: '1d' })
  const old = await joined(api)
  const [next, third] = [withNewPassword(old), withNewPassword(old)]
  const token = await other.token(old)

  t.strictSame(outcome(await api.rotate(old, next.password)), DONE)
  t.strictSame(await logins(other, next, old), [200, 200], 'at once, on the other replica too')
  t.match((await audit(api))[0], { action: 'user.password', actor: old.user, user: old.user })

  clock.tick(HOUR - MINUTE)
  t.strictSame(await other.statuses(token), [200])
  t.strictSame(outcome(await other.rotate(old, third.password)), FORBIDDEN)
  t.strictSame(outcome(await other.rotate(old, old.password)), FORBIDDEN)
  const early = await other.rotate(next, third.password)
  t.strictSame([...outcome(early), early.headers['retry-after']], [...TOO_SOON, '60'])

  clock.tick(MINUTE)
  t.strictSame(await other.statuses(token), [401])
  t.strictSame(outcome(await other.rotate(old, next.password)), REFUSED)
  t.strictSame(outcome(await other.rotate(next, next.password)), DONE, 'a late repeat')
  t.strictSame(outcome(await other.rotate(next, third.password)), DONE)
  t.strictSame(await logins(api, old, next, third), [401, 200, 200])
  t.strictSame(await actions(api, old.user), ['user.join', 'user.password', 'user.password'])
  t.notMatch(JSON.stringify([api.logs, other.logs, await audit(api)]), /fa[0-9a-f]{40}/)
})

t.test('a repeat or a refusal writes nothing, and needs no write lock', async (t) => {
  const old = await joined()
  const next = withNewPassword(old)
  await createClient(api.url, { type: MSGPACK }).rotate(old, next.password)
  const token = await api.token(next)

  t.teardown(await lockWrites(api.database))
  t.strictSame(outcome(await other.rotate(old, next.password)), DONE)
  t.strictSame(outcome(await other.rotate(next, next.password)), DONE)
  t.strictSame(outcome(await other.rotate(next, newPassword())), TOO_SOON)
  t.strictSame(await api.statuses(token), [200])
  t.strictSame(await actions(api, old.user), ['user.join', 'user.password'])
})

t.test('of calls at the same time on two replicas, one password wins', async (t) => {
  const [twins, rivals] = [await joined(), await joined()]
  const host = (index) => [api, other][index % 2]
  const same = newPassword()
  t.strictSame(tally(await times(10, (index) => host(index).rotate(twins, same))), { 204: 10 })

  const offers = await times(10, () => withNewPassword(rivals))
  const replies = await times(10, (index) => host(index).rotate(rivals, offers[index].password))
  t.strictSame(tally(replies), { 204: 1, 403: 9 })
  t.strictSame(
    await logins(other, offers[replies.findIndex(({ status }) => status === 204)]),
    [200]
  )
  for (const { user } of [twins, rivals]) {
    t.strictSame(await actions(api, user), ['user.join', 'user.password'])
  }
})

t.test('only a user that joined may, with its password and a generated one', async (t) => {
  const [made, machine] = [await api.create(), await joined()]
  t.strictSame(outcome(await api.rotate(made, newPassword())), FORBIDDEN)
  t.strictSame(outcome(await api.rotate(made, made.password)), FORBIDDEN)
  for (const auth of [undefined, basic(ADMIN), bearer(await api.token(machine))]) {
    const reply = await api.rotate(machine, 'not even read', { auth })
    t.strictSame(outcome(reply), REFUSED)
    t.match(reply.headers['www-authenticate'], /^Basic/)
  }
  const good = newPassword()
  for (const bad of [undefined, null, 7, 'a chosen password', good.toUpperCase(), `${good}\n`]) {
    t.strictSame(outcome(await api.rotate(machine, bad)), INVALID)
  }
  const body = { password: good, grace: 0 }
  t.strictSame(outcome(await api.rotate(machine, good, { body })), UNKNOWN)
  t.strictSame(await actions(api, machine.user), ['user.join'])
})

t.test('guesses here and at /session count together', async (t) => {
  const { user } = await joined()
  const chosen = await api.auth.setPassword(user, { password: 'a chosen password' })
  const guess = { user, password: 'a wrong guess' }
  await Promise.all([api.login(guess), ...[1, 2].map(() => api.rotate(guess, newPassword()))])
  t.strictSame(outcome(await api.rotate(chosen, newPassword())), TOO_SOON)
  t.strictSame(outcome(await api.login(chosen)), TOO_SOON)
  t.strictSame(outcome(await api.rotate(chosen, newPassword(), { from: '192.0.2.9' })), DONE)
})

/** Resolves, once the server has accepted the credentials, to a way to send the body. */
async function holdBack(t, credentials, password) {
  let isAdmitted = false
  const before = (app) =>
    app.addHook('onRequest', async ({ raw }) => {
      raw.once('resume', () => (isAdmitted = true))
    })
  const host = await startHost(t, { database: api.database }, { before })
  const headers = { authorization: basic(credentials), 'content-type': 'application/json' }
  const request = http.request(`${host.url}/password`, { method: 'POST', headers })
  request.flushHeaders()
  await eventually(() => isAdmitted)
  return async () => {
    const [response] = await once(request.end(JSON.stringify({ password })), 'response')
    return [response.statusCode, JSON.parse(Buffer.concat(await response.toArray())).error]
  }
}

const ADMINS_CHANGES = [
  ['a reset', REFUSED, (user) => other.auth.setPassword(user)],
  ['a reset with a grace', FORBIDDEN, (user) => other.auth.setPassword(user, { grace: 600 })],
  ['a ban', REFUSED, (user) => other.admin('POST', '/blacklist/user', { user })],
  ['a delete', REFUSED, (user) => other.admin('DELETE', `/user/${user}`)],
  [
    'a new user of that name',
    REFUSED,
    async (user) => {
      await other.admin('DELETE', `/user/${user}`)
      await other.join((await other.joinKey()).key, ownCredentials(user))
    }
  ]
]

for (const [what, expected, change] of ADMINS_CHANGES) {
  t.test(`a body that was held back cannot undo ${what}`, async (t) => {
    const old = await joined()
    const next = withNewPassword(old)
    const sendBody = await holdBack(t, old, next.password)
    await change(old.user)
    const trail = await actions(api, old.user)
    t.strictSame(await sendBody(), expected)
    t.strictSame(await actions(api, old.user), trail)
    t.strictSame(await logins(api, next), [401])
  })
}

t.test('a host has the route only if it names the group', async (t) => {
  const host = await startHost(t, { database: api.database, routes: ['session', 'join'] })
  t.equal((await host.rotate(await joined(), newPassword())).status, 404)
})
