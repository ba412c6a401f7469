import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { CLOCK_TICKS_A_SECOND, ROOT } from './processes.js'

type Rows = Array<Record<string, string>>

interface Clusters {
  startCluster: () => Promise<{ url: string; stop: (mode: string) => Promise<unknown> }>
}

export const { sql, connect } = (await import(join(ROOT, 'test/support/database.js'))) as {
  sql: (location: string, text: string) => Promise<Rows>
  connect: (
    location: string
  ) => Promise<{ query: (text: string) => Promise<Rows>; close: () => Promise<void> }>
}

/** For SQLite the location is undefined, so that seeding makes a new file. */
export async function onBothStores(
  work: (store: string, location: string | undefined) => Promise<void>
): Promise<void> {
  await work('SQLite', undefined)
  const { startCluster } = (await import(join(ROOT, 'test/support/postgres.js'))) as Clusters
  const cluster = await startCluster()
  await work('PostgreSQL', cluster.url).finally(() => cluster.stop('immediate'))
}

function fieldsIn(path: string): string[] {
  try {
    return readFileSync(`/proc/${path}`, 'utf8').trim().split(' ')
  } catch {
    // The process has just ended, and its time is now its parent's.
    return []
  }
}

/** Seconds of processor that PostgreSQL's processes have used. SQLite is part of its caller. */
export async function databaseClock(location: string | undefined): Promise<() => number> {
  if (location === undefined) return () => 0
  // Autovacuum would do this, at some moment in the midst of the measuring.
  await sql(location, 'vacuum analyze')
  const [file] = await sql(location, "select pg_read_file('postmaster.pid') as text")
  const pid = parseInt(file?.text ?? '')
  return () =>
    [...fieldsIn(`${pid}/task/${pid}/children`), pid]
      .flatMap((each) => fieldsIn(`${each}/stat`).slice(13, 17))
      .reduce((sum, ticks) => sum + Number(ticks) / CLOCK_TICKS_A_SECOND, 0)
}
