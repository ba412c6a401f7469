import t from 'tap'
import { JSON_TYPE, MSGPACK } from '../support/client.js'
import { startHost } from '../support/host.js'
import { httpSuite } from '../support/http-suite.js'
import { startServer } from '../support/server.js'

t.jobs = 4

for (const type of [JSON_TYPE, MSGPACK]) {
  t.test(`standalone, ${type}`, async (t) => httpSuite(t, await startServer(t, {}, { type })))
  t.test(`embedded under a prefix, ${type}`, async (t) =>
    httpSuite(t, await startHost(t, { prefix: '/auth' }, { type }))
  )
}
