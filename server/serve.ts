import type { FastifyBaseLogger } from 'fastify'
import { isNewDatabase } from '../store/database.js'
import { urlOf } from './address.js'
import { Failure } from './failure.js'
import type { OnGenerated } from './first-run.js'
import { limitHeapGrowth } from './heap.js'
import { createLogger, type ServerLog } from './log/index.js'
import { nodeProblem } from './node-version.js'
import { openServer } from './open.js'
import { problemIn } from './reload.js'
import { databaseOf, type ServerSettings, serverSettings, type Settings } from './settings/index.js'
import { settingBehind } from './settings/plugin-options.js'
import { catchSignals, exitSoon } from './signals.js'

interface Generated {
  add: OnGenerated
  /** Logs what was generated since the last call. */
  report: () => void
}

/** Runs the server until SIGTERM or SIGINT. */
export async function serve({ settings }: { settings: Settings }): Promise<void> {
  const problem = nodeProblem()
  if (problem !== undefined) throw new Failure(problem)

  const server = serverSettings(settings)
  const serverLog = await createLogger(server.logLevel, (option) => settingBehind(option, settings))
  const generated = trackGenerated(databaseOf(settings), serverLog.log)
  try {
    await run(settings, server, serverLog, generated)
  } finally {
    // A start that fails leaves its files, and the next one finds nothing to tell.
    generated.report()
    exitSoon()
  }
}

/** Holds its lines back, so that a good start's first line stays the one with the address. */
function trackGenerated(database: string, log: FastifyBaseLogger): Generated {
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

async function run(
  settings: Settings,
  server: ServerSettings,
  serverLog: ServerLog,
  generated: Generated
): Promise<void> {
  const { log } = serverLog
  const signals = catchSignals()
  let isStopping = false
  const stopped = signals.stopped.then((signal) => {
    isStopping = true
    log.info({ signal }, 'stopping')
  })

  const opened = await openServer(settings, server, serverLog, generated.add).catch(
    (error: unknown) => {
      // A signal that went to every process has ended the workers that the start was waiting for.
      if (!isStopping) throw error
      log.warn({ problem: problemIn(error) }, 'the start did not finish')
    }
  )
  if (opened === undefined) return
  try {
    if (isStopping) return
    // Not before, since a flag that changes makes Node compile its own modules again.
    limitHeapGrowth()
    log.info({ url: urlOf(server, opened.port), metricsPort: opened.metricsPort }, 'listening')
    generated.report()
    process.stderr.write(opened.banner)
    opened.watchCertificate()
    signals.onHangUp(opened.reload)
    await stopped
  } finally {
    await opened.close()
  }
}
