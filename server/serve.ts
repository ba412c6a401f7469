import { operationsOf } from '../host/operations.js'
import { urlOf } from './address.js'
import { banner } from './banner.js'
import { Failure } from './failure.js'
import { type Generated, trackGenerated } from './first-run/report.js'
import { limitHeapGrowth } from './heap.js'
import { joinTargetForConsole } from './join-target.js'
import { Listener } from './listener/index.js'
import { watchDescriptors } from './listener/descriptors.js'
import { createLogger, type ServerLog } from './log/index.js'
import { nodeProblem } from './node-version.js'
import { tryReload } from './reload.js'
import { databaseOf, type ServerSettings, serverSettings, type Settings } from './settings/index.js'
import { createFirstAdmin, loadAdmins, loadViewers } from './settings/admins.js'
import { pluginOptions, settingBehind, signingSecret } from './settings/plugin-options.js'
import { CertificateKeeper } from './tls/keeper.js'

/** Together these keep a stop within ten seconds. */
const DRAIN_MS = 7000
const LAST_OUTPUT_MS = 2000
const EXIT_DEADLINE_MS = 9500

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
    // Output that nobody reads would keep the process alive.
    setTimeout(() => process.exit(), LAST_OUTPUT_MS).unref()
  }
}

async function run(
  settings: Settings,
  server: ServerSettings,
  { log, lostLines }: ServerLog,
  generated: Generated
): Promise<void> {
  const secret = await signingSecret(settings, generated.add)
  await createFirstAdmin(settings, generated.add)
  const admins = loadAdmins(settings)
  const options = pluginOptions(settings, secret, admins)
  const keeper = server.tls ? await CertificateKeeper.open(settings, log, generated.add) : undefined
  // Loaded late, so that a bad setting is told at once.
  const { createApp } = await import('./app.js')
  const app = await createApp(options, server, log, () => keeper?.current.ca)
  const operations = operationsOf(app.fleetAuth)

  const reporting = { log, onConnection: watchDescriptors(log) }
  let api: Listener | undefined
  let metrics: Listener | undefined
  try {
    api = await Listener.open(
      { ...server, ...reporting, tls: keeper?.current.tls, names: { host: 'HOST', port: 'PORT' } },
      app.routing
    )
    const { port } = api
    operations.setJoinTarget(joinTargetForConsole(settings, port))
    if (server.metrics !== undefined) {
      const { metricsHandler } = await import('./metrics.js')
      const handler = metricsHandler(
        operations,
        lostLines,
        keeper && (() => keeper.current.expires)
      )
      metrics = await Listener.open(
        { ...server.metrics, ...reporting, names: { host: 'METRICS_HOST', port: 'METRICS_PORT' } },
        handler
      )
    }

    process.on('SIGHUP', () => {
      tryReload('admins', log, () => {
        const reloaded = loadAdmins(settings)
        operations.reloadAdmins(reloaded.entries, loadViewers(settings, reloaded))
      })
      keeper?.reload()
    })

    // Not before, since a flag that changes makes Node compile its own modules again.
    limitHeapGrowth()
    const stopped = stopSignal()
    log.info({ url: urlOf(server, port), metricsPort: metrics?.port }, 'listening')
    generated.report()
    process.stderr.write(banner(settings, server, port, admins, keeper?.current))
    keeper?.watch(({ tls }) => {
      operations.setJoinTarget(joinTargetForConsole(settings, port))
      api?.useCertificate(tls)
    })

    log.info({ signal: await stopped }, 'stopping')
    setTimeout(() => process.exit(1), EXIT_DEADLINE_MS).unref()
    // Those who wait for a slow hash that long get a 503 instead of a cut connection.
    setTimeout(operations.drain, DRAIN_MS - 1500).unref()
  } finally {
    await Promise.all([api?.close(DRAIN_MS), metrics?.close(0), keeper?.close()])
    await app.close()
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
