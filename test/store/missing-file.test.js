import { readdirSync, renameSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from '../support/tap.js'
import { openDatabase } from '../../dist/store/database.js'
import { freshSqlite, scratchFolder } from '../support/database.js'

t.test('a SQLite database that must exist is not created, nor is its folder', async (t) => {
  const folder = scratchFolder()
  await t.rejects(openDatabase(join(folder, 'data/fleet.db'), { mustExist: true }), /is missing/)
  t.strictSame(readdirSync(folder), [])
})

t.test('a connection that opens late puts no file in place of one that was moved', async (t) => {
  const location = freshSqlite()
  const database = await openDatabase(location)
  t.teardown(database.close)
  renameSync(location, `${location}.away`)
  await t.rejects(
    database.list.run((em) => em.execute('select 1')),
    /replaced or deleted/
  )
  t.notOk(readdirSync(dirname(location)).includes('test.db'))
})
