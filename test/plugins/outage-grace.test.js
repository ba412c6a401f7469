// The values that a grace may have. test/long/ has the outages.
import t from '../support/tap.js'
import { createChecker } from '../../dist/client/index.js'
import { makeApiKey } from '../support/api-keys.js'
import { startHost } from '../support/host.js'

const GOOD = [0, '0', '0s', 90, '2m', '1h']
const BAD = [-1, 3601, '61m', '1d', 'soon', '2 minutes', '500ms', NaN, Infinity, true]

t.test('the plugin takes a grace of up to an hour', async (t) => {
  const start = (outageGrace) => startHost(t, { database: ':memory:', outageGrace })
  for (const value of GOOD) await t.resolves(start(value), String(value))
  for (const value of BAD) await t.rejects(start(value), /option "outageGrace" .*1h/, String(value))
})

t.test('so does a checker', async (t) => {
  const host = await startHost(t)
  const { key: apiKey } = await makeApiKey(host, 'checker')
  const create = (outageGrace) => createChecker({ url: host.origin, apiKey, outageGrace })
  for (const value of GOOD) t.doesNotThrow(() => create(value).close(), String(value))
  for (const value of BAD) t.throws(() => create(value), /outageGrace.*1h/, String(value))
})
