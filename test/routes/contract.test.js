import t from '../support/tap.js'
import { JSON_TYPE, MSGPACK } from '../support/client.js'
import { startHost } from '../support/host.js'
import { httpSuite } from '../support/http-suite.js'
import { startServerHere } from '../support/server-here.js'

t.jobs = 4

for (const type of [JSON_TYPE, MSGPACK]) {
  t.test(`standalone, ${type}`, async (t) => httpSuite(t, await startServerHere(t, {}, { type })))
  t.test(`embedded under a prefix, ${type}`, async (t) =>
    httpSuite(t, await startHost(t, { prefix: '/auth' }, { type }))
  )
}
