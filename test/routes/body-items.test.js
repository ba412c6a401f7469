// Bodies that are small, but would be large once built.
import t from '../support/tap.js'
import { fleetAuthBodies } from 'fleet-auth'
import { makeApiKey } from '../support/api-keys.js'
import { basic, JSON_TYPE, MSGPACK, msgpack, outcome, userPath } from '../support/client.js'
import { OK } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const TOO_LARGE = [413, 'body_too_large']
const ENCODERS = { [JSON_TYPE]: JSON.stringify, [MSGPACK]: (value) => msgpack.pack(value) }

async function ownRoutes(app) {
  await app.register(fleetAuthBodies)
  const count = async ({ body }) => ({ length: body.length })
  app.post('/data', { bodyLimit: 80_000 }, count)
  app.post('/more', count)
}
const api = await startHost(t, {}, { after: (app) => app.register(ownRoutes) })
const checker = (await makeApiKey(api, 'checker')).on(api)
const user = await api.create()
const many = (count, item) => Array(count).fill(item)

for (const [type, encode] of Object.entries(ENCODERS)) {
  const as = (value) => ({ raw: encode(value), headers: { 'content-type': type } })

  t.test(`${type}: a checker's call is refused by the count of its items`, async (t) => {
    const ask = (tokens) => checker('POST', '/checker', undefined, as({ version: 1, tokens }))
    const manyKeys = Object.fromEntries(many(5000).map((_, index) => [`k${index}`, 0]))
    for (const tokens of [many(170_000, {}), many(1000, []), many(10_000, ''), [manyKeys]]) {
      t.strictSame(outcome(await ask(tokens)), TOO_LARGE)
    }
    t.match((await ask(many(9996, 0))).body.message, 'more than 10000 items')
    t.strictSame(outcome(await ask(many(9995, 0))), [422, 'invalid_field'])
    const punctuation = await ask(many(500, '\\"[{,:'.repeat(20) + '\\'))
    t.equal(punctuation.body.verdicts.length, 500, 'what is inside a string is no item')
  })

  t.test(`${type}: so is any other body, with over 1,000 maps and arrays`, async (t) => {
    const logIn = (extra) => api.call('POST', '/session', { auth: basic(user), ...as({ extra }) })
    t.strictSame(outcome(await logIn(many(998, {}))), OK)
    t.strictSame(outcome(await logIn(many(999, {}))), TOO_LARGE)

    const hidden = as({ extra: many(1000, []), dry_run: true })
    const deletion = await api.admin('DELETE', userPath(user.user), undefined, hidden)
    t.strictSame(outcome(deletion), TOO_LARGE, 'a dry run that cannot be read deletes nobody')

    const names = as({ where: { users: many(type === MSGPACK ? 8100 : 4000, 'a') } })
    t.strictSame(outcome(await api.admin('POST', '/fleet/unban', undefined, names)), OK)
  })

  t.test(`${type}: a host's route takes as many as its body limit warrants`, async (t) => {
    const post = (path, list) => api.call('POST', path, as(list))
    t.equal((await post('/data', many(9999, { a: 1 }))).body.length, 9999)
    t.equal((await post('/data', many(30_000, 1))).body.length, 30_000)
    t.equal((await post('/data', many(20_000, {}))).status, 413)
    t.equal((await post('/more', many(20_000, {}))).body.length, 20_000)
  })
}

t.test('binary values count as maps do', async (t) => {
  const raw = msgpack.pack({ extra: many(1000, Buffer.alloc(0)) })
  const headers = { 'content-type': MSGPACK }
  t.strictSame(outcome(await api.admin('POST', '/user', undefined, { raw, headers })), TOO_LARGE)
})
