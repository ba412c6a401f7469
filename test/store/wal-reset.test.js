import { createRequire } from 'node:module'
import { join } from 'node:path'
import sqlite3 from 'sqlite3'
import t from 'tap'
import { openDatabase } from '../../dist/store/database.js'
import { scratchFolder } from '../support/database.js'

async function warningsAtStart(location = join(scratchFolder(), 'a.db')) {
  const warnings = []
  const log = { warn: (_, message) => warnings.push(message), info() {}, error() {} }
  await (await openDatabase(location, { log })).close()
  return warnings.filter((message) => message.includes('WAL-reset'))
}

/** Stands in for the driver's report alone, as each real version would take minutes to compile. */
function reportVersion(t, VERSION) {
  const require = createRequire(import.meta.url)
  const loaded = require.cache[require.resolve('sqlite3')]
  loaded.exports = Object.create(sqlite3, { VERSION: { value: VERSION } })
  t.teardown(() => (loaded.exports = sqlite3))
}

t.test('the SQLite that is installed has the fix', async (t) => {
  t.strictSame(await warningsAtStart(), [])
})

for (const version of ['3.9.2', '3.44.2', '3.44.5', '3.45.0', '3.50.6', '3.51.2']) {
  t.test(`a start on SQLite ${version} warns, unless it has no file`, async (t) => {
    reportVersion(t, version)
    t.match(await warningsAtStart(), { length: 1, 0: `SQLite ${version} has` })
    t.strictSame(await warningsAtStart(':memory:'), [])
  })
}

for (const version of ['3.44.6', '3.44.10', '3.50.7', '3.51.3', '3.53.0', '3.100.0']) {
  t.test(`a start on SQLite ${version} does not warn`, async (t) => {
    reportVersion(t, version)
    t.strictSame(await warningsAtStart(), [])
  })
}
