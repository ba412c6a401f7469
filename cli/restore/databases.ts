import type { Database } from '../../store/database.js'

/** The two databases of a restore. Until `commit`, the server's own is as it was. */
export interface Databases {
  restored: Database
  /** Or why it cannot be read. Undefined where there is none, and none is to be expected. */
  old: Database | string | undefined
  /** Gives `restored` in today's format. */
  migrated: () => Promise<Database>
  /** Makes `restored` the server's database. */
  commit: () => Promise<void>
}

/** Undoes, in reverse order and however the restore ends, what its steps have left open. */
export type Defer = (cleanUp: () => unknown) => void
