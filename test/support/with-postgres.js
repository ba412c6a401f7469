// Runs a command with TEST_DATABASE_URL set: to the URL that is given, or else to a throwaway
// cluster.
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { POSTGRES_URL, sql } from './database.js'
import { startCluster } from './postgres.js'

const cluster = POSTGRES_URL ? undefined : await startCluster()
const url = POSTGRES_URL ?? cluster.url
const prefix = `fleet_auth_test_${randomBytes(4).toString('hex')}`

// Ctrl-C ends the command, and the clean-up still runs.
process.on('SIGINT', () => {})
try {
  const [command, ...args] = process.argv.slice(2)
  const [code] = await once(
    spawn(command, args, {
      stdio: 'inherit',
      env: { ...process.env, TEST_DATABASE_URL: url, TEST_SCHEMA_PREFIX: prefix }
    }),
    'exit'
  )
  process.exitCode = code ?? 1
} finally {
  if (cluster) await cluster.stop('immediate')
  else {
    for (const { nspname } of await sql(
      url,
      `select nspname from pg_namespace where starts_with(nspname, '${prefix}_')`
    )) {
      await sql(url, `drop schema ${nspname} cascade`)
    }
  }
}
