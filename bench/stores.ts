import { join } from 'node:path'
import { ROOT } from './processes.js'

interface Clusters {
  startCluster: () => Promise<{ url: string; stop: (mode: string) => Promise<unknown> }>
}

/** Gives the work the URL of a throwaway PostgreSQL. */
export async function withCluster(work: (url: string) => Promise<void>): Promise<void> {
  const { startCluster } = (await import(join(ROOT, 'test/support/postgres.js'))) as Clusters
  const cluster = await startCluster()
  try {
    await work(cluster.url)
  } finally {
    await cluster.stop('immediate')
  }
}

/** For SQLite the location is undefined, so that `seed` makes a new file. */
export async function onBothStores(
  work: (store: string, location: string | undefined) => Promise<void>
): Promise<void> {
  await work('SQLite', undefined)
  await withCluster((url) => work('PostgreSQL', url))
}
