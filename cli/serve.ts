import type { FastifyBaseLogger } from 'fastify'
import { describeSafely } from '../core/errors.js'
import { operationsOf } from '../host/operations.js'
import { Failure } from './failure.js'
import { nodeProblem } from './node-version.js'
import { createApp } from './server/app.js'
import { banner, urlOf } from './server/banner.js'
import { type Certificate, createFirstCertificate, loadCertificate } from './server/certificate.js'
import { type Generated, trackGenerated } from './server/generated.js'
import { Listener } from './server/listener.js'
import { createLogger } from './server/logger.js'
import { databaseOf, type ServerSettings, serverSettings, type Settings } from './settings/index.js'
import { createFirstAdmin, loadAdmins } from './settings/admins.js'
import { pluginOptions, settingBehind, signingSecret } from './settings/plugin-options.js'

/** Together these keep a stop within ten seconds. */
const DRAIN_MS = 7000
const EXIT_DEADLINE_MS = 9500
const WARN_BEFORE_EXPIRY_MS = 14 * 86_400_000

/** Runs the server until SIGTERM or SIGINT. */
export async function serve(settings: Settings): Promise<void> {
  const problem = nodeProblem()
  if (problem !== undefined) throw new Failure(problem)
  // Without a listener, a SIGHUP during the start would end the process.
  process.on('SIGHUP', () => {})

  const server = serverSettings(settings)
  const log = await createLogger(server.logLevel, (option) => settingBehind(option, settings))
  const generated = trackGenerated(databaseOf(settings), log)
  try {
    await run(settings, server, log, generated)
  } finally {
    // A start that fails leaves its files, and the next one finds nothing to tell.
    generated.report()
  }
}

async function run(
  settings: Settings,
  server: ServerSettings,
  log: FastifyBaseLogger,
  generated: Generated
): Promise<void> {
  const secret = await signingSecret(settings, generated.add)
  await createFirstAdmin(settings, generated.add)
  const admins = loadAdmins(settings)
  const options = pluginOptions(settings, secret, admins)
  if (server.tls) await createFirstCertificate(settings, server.host, generated.add)
  let certificate = server.tls ? loadCertificate(settings) : undefined
  const app = await createApp(options, server, log)
  const operations = operationsOf(app.fleetAuth)

  let api: Listener | undefined
  let metrics: Listener | undefined
  try {
    api = await Listener.open(
      { ...server, tls: certificate?.tls, names: { host: 'HOST', port: 'PORT' } },
      app.routing
    )
    if (server.metrics !== undefined) {
      const { metricsHandler } = await import('./server/metrics.js')
      const handler = metricsHandler(
        operations,
        certificate && (() => (certificate as Certificate).expires)
      )
      metrics = await Listener.open(
        { ...server.metrics, names: { host: 'METRICS_HOST', port: 'METRICS_PORT' } },
        handler
      )
    }

    process.on('SIGHUP', () => {
      tryReload('admins', log, () => {
        operations.reloadAdmins(loadAdmins(settings).entries)
      })
      if (!server.tls) return
      tryReload('certificate', log, () => {
        certificate = loadCertificate(settings)
        api?.useCertificate(certificate.tls)
        warnOfExpiry(certificate, log)
      })
    })

    const stopped = stopSignal()
    log.info({ url: urlOf(server, api.port), metricsPort: metrics?.port }, 'listening')
    generated.report()
    process.stderr.write(banner(settings, server, api.port, admins))
    if (certificate !== undefined) warnOfExpiry(certificate, log)

    log.info({ signal: await stopped }, 'stopping')
    setTimeout(() => process.exit(1), EXIT_DEADLINE_MS).unref()
    // Those who wait for a slow hash that long get a 503 instead of a cut connection.
    setTimeout(operations.drain, DRAIN_MS - 1500).unref()
  } finally {
    await Promise.all([api?.close(DRAIN_MS), metrics?.close(0)])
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

function tryReload(what: string, log: FastifyBaseLogger, load: () => void): void {
  try {
    load()
    log.info({ what }, 'reloaded')
  } catch (error) {
    log.error(
      { what, problem: error instanceof Failure ? error.message : describeSafely(error) },
      'not reloaded, so the old one stays'
    )
  }
}

function warnOfExpiry({ expires }: Certificate, log: FastifyBaseLogger): void {
  const left = expires.getTime() - Date.now()
  if (left >= WARN_BEFORE_EXPIRY_MS) return
  const state = left < 0 ? 'has expired' : 'expires soon'
  log.warn({ expires }, `the TLS certificate ${state}: replace it, and send SIGHUP`)
}
