// Puts a listening server together from its settings. Signals and exits are serve.ts's.
import { operationsOf } from '../host/operations.js'
import { banner } from './banner.js'
import type { OnGenerated } from './first-run/files.js'
import { joinTargetForConsole } from './join-target.js'
import { Listener } from './listener/index.js'
import { watchDescriptors } from './listener/descriptors.js'
import type { ServerLog } from './log/index.js'
import { tryReload } from './reload.js'
import type { ServerSettings, Settings } from './settings/index.js'
import { createFirstAdmin, loadAdmins, loadViewers } from './settings/admins.js'
import { pluginOptions, signingSecret } from './settings/plugin-options.js'
import { CertificateKeeper } from './tls/keeper.js'
import { NextCa } from './tls/next-ca.js'

const DRAIN_MS = 7000

export interface OpenServer {
  port: number
  metricsPort: number | undefined
  banner: string
  /** Warns of the certificate's faults, and from then on follows its files. */
  watchCertificate: () => void
  /** Reads the admins, the viewers, the certificate and the next CA again. */
  reload: () => void
  close: () => Promise<void>
}

export async function openServer(
  settings: Settings,
  server: ServerSettings,
  { log, lostLines }: ServerLog,
  onGenerated: OnGenerated
): Promise<OpenServer> {
  const secret = await signingSecret(settings, onGenerated)
  await createFirstAdmin(settings, onGenerated)
  const admins = loadAdmins(settings)
  const options = pluginOptions(settings, secret, admins)
  const nextCa = settings.TLS_NEXT_CA_FILE ? new NextCa(settings.TLS_NEXT_CA_FILE, log) : undefined
  const keeper = server.tls ? await CertificateKeeper.open(settings, log, onGenerated) : undefined
  const trustedCas = (): string | undefined => {
    return nextCa?.after(keeper?.current.ca) ?? keeper?.current.ca
  }
  // Loaded late, so that a bad setting is told at once.
  const { createApp } = await import('./app.js')
  const app = await createApp(options, server, log, trustedCas)
  const operations = operationsOf(app.fleetAuth)

  const reporting = { log, onConnection: watchDescriptors(log) }
  let api: Listener | undefined
  let metrics: Listener | undefined

  async function close(): Promise<void> {
    // Those who wait for a slow hash that long get a 503 instead of a cut connection.
    setTimeout(operations.drain, DRAIN_MS - 1500).unref()
    await Promise.all([api?.close(DRAIN_MS), metrics?.close(0), keeper?.close()])
    await app.close()
  }

  function reload(): void {
    tryReload('admins', log, () => {
      const reloaded = loadAdmins(settings)
      operations.reloadAdmins(reloaded.entries, loadViewers(settings, reloaded))
    })
    keeper?.reload()
    nextCa?.reload()
  }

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

    return {
      port,
      metricsPort: metrics?.port,
      banner: banner(settings, server, port, admins, keeper?.current),
      watchCertificate() {
        nextCa?.warn()
        keeper?.watch(({ tls }) => {
          operations.setJoinTarget(joinTargetForConsole(settings, port))
          api?.useCertificate(tls)
        })
      },
      reload,
      close
    }
  } catch (error) {
    await close()
    throw error
  }
}
