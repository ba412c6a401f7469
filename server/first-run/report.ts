// Logs which files a start has generated.
import type { FastifyBaseLogger } from 'fastify'
import { isNewDatabase } from '../../store/database.js'
import type { OnGenerated } from './files.js'

export interface Generated {
  add: OnGenerated
  /** Logs what was generated since the last call. */
  report: () => void
}

/** Holds its lines back, so that a good start's first line stays the one with the address. */
export function trackGenerated(database: string, log: FastifyBaseLogger): Generated {
  const isFirstRun = isNewDatabase(database)
  let awaitsDatabase = isFirstRun
  const files: Array<{ what: string; file: string }> = []
  // Beside an older database, a new file probably replaces one that clients rely on.
  const level = isFirstRun ? 'info' : 'warn'

  return {
    add(what, file) {
      files.push({ what, file })
    },

    report() {
      if (awaitsDatabase && !isNewDatabase(database)) {
        files.push({ what: 'database', file: database })
        awaitsDatabase = false
      }
      for (const file of files.splice(0)) log[level](file, 'generated')
    }
  }
}
