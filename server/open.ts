// Puts a listening server together from its settings. Signals and exits are serve.ts's.
import type { FleetAuthOptions } from '../core/options/table.js'
import { banner } from './banner.js'
import type { OnGenerated } from './first-run.js'
import { joinTargetForConsole } from './join-target.js'
import { Listener } from './listener/index.js'
import { watchDescriptors } from './listener/descriptors.js'
import type { ServerLog } from './log/index.js'
import { tryReload } from './reload.js'
import { LocalService, type Service } from './service.js'
import type { ServerSettings, Settings } from './settings/index.js'
import { createFirstAdmin, loadAdmins, loadViewers } from './settings/admins.js'
import { pluginOptions, signingSecret } from './settings/plugin-options.js'
import { CertificateKeeper } from './tls/keeper.js'
import { NextCa } from './tls/next-ca.js'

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
  serverLog: ServerLog,
  onGenerated: OnGenerated
): Promise<OpenServer> {
  const { log } = serverLog
  const secret = await signingSecret(settings, onGenerated)
  await createFirstAdmin(settings, onGenerated)
  const admins = loadAdmins(settings)
  const options = pluginOptions(settings, secret, admins)
  const nextCa = settings.TLS_NEXT_CA_FILE ? new NextCa(settings.TLS_NEXT_CA_FILE, log) : undefined
  const keeper = server.tls ? await CertificateKeeper.open(settings, log, onGenerated) : undefined
  const trustedCas = (certificate = keeper?.current): string | undefined => {
    return nextCa?.after(certificate?.ca) ?? certificate?.ca
  }
  const service = await openService(settings, server, options, serverLog)

  const reporting = { log, onConnection: watchDescriptors(log) }
  let metrics: Listener | undefined

  async function close(): Promise<void> {
    await Promise.all([service.close(), metrics?.close(0), keeper?.close()])
  }

  function reload(): void {
    tryReload('admins', log, () => {
      const reloaded = loadAdmins(settings)
      const viewers = loadViewers(settings, reloaded)
      service.update({ accounts: { admins: reloaded.entries, viewers } })
    })
    keeper?.reload()
    nextCa?.reload()
    service.update({ trustedCas: trustedCas() })
  }

  try {
    service.update({ trustedCas: trustedCas() })
    const port = await service.listen({
      ...server,
      ...reporting,
      tls: keeper?.current.tls,
      names: { hostname: 'HOST', port: 'PORT' }
    })
    service.update({ joinTarget: joinTargetForConsole(settings, port) })
    if (server.metrics !== undefined) {
      const { metricsHandler } = await import('./metrics.js')
      metrics = await Listener.open(
        {
          ...server.metrics,
          ...reporting,
          names: { hostname: 'METRICS_HOST', port: 'METRICS_PORT' }
        },
        metricsHandler(service, keeper && (() => keeper.current.expires))
      )
    }

    return {
      port,
      metricsPort: metrics?.port,
      banner: banner(settings, server, port, admins, keeper?.current),
      watchCertificate() {
        nextCa?.warn()
        keeper?.watch((certificate) => {
          const joinTarget = joinTargetForConsole(settings, port)
          service.update({ tls: certificate.tls, trustedCas: trustedCas(certificate), joinTarget })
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

async function openService(
  settings: Settings,
  server: ServerSettings,
  options: FleetAuthOptions,
  serverLog: ServerLog
): Promise<Service> {
  if (server.processes === 1) return LocalService.open(options, server, serverLog)
  const { Pool } = await import('./processes/pool.js')
  return Pool.open(settings, options, serverLog)
}
