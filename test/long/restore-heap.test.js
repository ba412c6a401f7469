import t from 'tap'
import { openDatabase } from '../../dist/store/database.js'
import { freshDatabase, sql } from '../support/database.js'
import { launch, ROOT } from '../support/server.js'

const USERS = 100_000
const KEEP_BANS = `
  import { openDatabase } from './dist/store/database.js'
  import { keepBans } from './dist/store/restore/index.js'
  const both = [await openDatabase(process.env.OLD), await openDatabase(process.env.RESTORED)]
  console.log((await keepBans(...both, { actor: 'test', address: null })).bans)
  for (const database of both) await database.close()`

async function fleetWhere(isActive) {
  const location = await freshDatabase()
  await (await openDatabase(location)).close()
  await sql(
    location,
    `with recursive n (i) as (select 1 union all select i + 1 from n where i < ${USERS})
    insert into fleet_auth_users (name, password_hash, generation, active, created_at, arrived_at)
    select 'u' || i, '${'h'.repeat(300)}' || i, 'version', ${isActive}, '2026', '2026' from n`
  )
  return location
}

t.test('bans are kept in a heap that could not hold the users', { timeout: 300_000 }, async (t) => {
  const env = { OLD: await fleetWhere('i % 10 <> 0'), RESTORED: await fleetWhere('true') }
  const args = ['--max-old-space-size=64', '--input-type=module', '-e', KEEP_BANS]
  const run = await launch(process.execPath, args, { cwd: ROOT, env }).exited
  t.match(run, { code: 0, stdout: `${USERS / 10}\n` })
})
