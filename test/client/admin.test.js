import t from '../support/tap.js'
import { AdminClient } from '../../dist/client/admin.js'
import { openLocalTransport } from '../../dist/host/local-transport.js'
import { FleetAuthError } from '../../dist/index.js'
import { startHost } from '../support/host.js'

const refusalOf = (answer) => new AdminClient(async () => answer).summary().catch((error) => error)

t.test("a route's refusal is a FleetAuthError, and a list leads to its next page", async (t) => {
  const { database } = await startHost(t)
  const { transport, close } = await openLocalTransport(database, 'tester')
  try {
    const api = new AdminClient(transport)
    for (const name of ['a &>+', 'b']) await api.createUser({ 'user-name': name })
    const refusal = await api.createUser({ 'user-name': 'b' }).catch((error) => error)
    t.type(refusal, FleetAuthError)
    t.has(refusal, { code: 'user_exists', statusCode: 409 })

    const first = await api.listUsers({ limit: 1 })
    const second = await api.listUsers({ limit: 1, after: first.next })
    t.strictSame(
      [first.items[0].user, second.items[0].user, second.next],
      ['a &>+', 'b', undefined]
    )
  } finally {
    await close()
  }
})

t.test("a proxy's own page is no answer, whatever its status", async (t) => {
  for (const status of [200, 502]) {
    const refusal = await refusalOf({ status, headers: {}, body: '<html>' })
    t.strictSame(
      [refusal.code, refusal.statusCode, refusal.message],
      ['store_unavailable', 503, `The server answered ${status}.`]
    )
  }
})

t.test("a later server's code keeps its status, and the headers to pass on", async (t) => {
  const refusal = await refusalOf({
    status: 429,
    headers: { 'retry-after': '7', 'content-length': '37' },
    body: '{"error":"newer","message":"Not now."}'
  })
  t.strictSame(
    [refusal.code, refusal.statusCode, refusal.retryAfter, refusal.headers],
    ['newer', 429, 7, { 'retry-after': '7' }]
  )
})

t.test('with no server log to point to, an unexpected failure is thrown as it is', async (t) => {
  const { database } = await startHost(t)
  const { transport, close } = await openLocalTransport(database, 'tester')
  const call = { method: 'POST', path: 'user', headers: { 'content-type': 'application/json' } }
  await t.rejects(transport({ ...call, body: '{' }).finally(close), { name: 'FastifyError' })
})
