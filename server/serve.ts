import { urlOf } from './address.js'
import { exitSoon, limitStop } from './exit.js'
import { Failure } from './failure.js'
import { type Generated, trackGenerated } from './first-run/report.js'
import { limitHeapGrowth } from './heap.js'
import { createLogger, type ServerLog } from './log/index.js'
import { nodeProblem } from './node-version.js'
import { openServer } from './open.js'
import { databaseOf, type ServerSettings, serverSettings, type Settings } from './settings/index.js'
import { settingBehind } from './settings/plugin-options.js'

/** Runs the server until SIGTERM or SIGINT. */
export async function serve({ settings }: { settings: Settings }): Promise<void> {
  const problem = nodeProblem()
  if (problem !== undefined) throw new Failure(problem)
  // Without a listener, a SIGHUP during the start would end the process.
  process.on('SIGHUP', () => {})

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

async function run(
  settings: Settings,
  server: ServerSettings,
  serverLog: ServerLog,
  generated: Generated
): Promise<void> {
  const { log } = serverLog
  const opened = await openServer(settings, server, serverLog, generated.add)
  try {
    process.on('SIGHUP', opened.reload)
    // Not before, since a flag that changes makes Node compile its own modules again.
    limitHeapGrowth()
    const stopped = stopSignal()
    log.info({ url: urlOf(server, opened.port), metricsPort: opened.metricsPort }, 'listening')
    generated.report()
    process.stderr.write(opened.banner)
    opened.watchCertificate()

    log.info({ signal: await stopped }, 'stopping')
    limitStop()
  } finally {
    await opened.close()
  }
}

/**
 * Stays in place after the first signal, because npm passes a terminal's Ctrl-C on a second time.
 */
function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    process.on('SIGTERM', resolve).on('SIGINT', resolve)
  })
}
