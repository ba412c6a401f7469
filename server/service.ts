// What answers requests: the app and its listener. It reads no file of the operator's.
import type { SecureContextOptions } from 'node:tls'
import type { FastifyInstance } from 'fastify'
import type { Registry } from 'prom-client'
import type { JoinTarget } from '../core/joining/join-command.js'
import type { FleetAuthOptions } from '../core/options/table.js'
import type { GroupGauges } from '../core/users/counts.js'
import { type Operations, operationsOf } from '../host/operations.js'
import { type Endpoint, Listener } from './listener/index.js'
import type { ServerLog } from './log/index.js'
import type { Measurable } from './metrics.js'
import type { AdminEntry } from './settings/admins.js'
import type { ServerSettings } from './settings/index.js'

const DRAIN_MS = 7000

/** What may change while the server runs. */
export interface Reloadable {
  accounts?: { admins: AdminEntry[]; viewers: AdminEntry[] }
  tls?: SecureContextOptions
  trustedCas?: string
  joinTarget?: Partial<JoinTarget>
}

/** One process, or several that act as one. */
export interface Service extends Measurable {
  /** Gives the port. */
  listen: (endpoint: Endpoint) => Promise<number>
  /** What is left out stays as it is. */
  update: (changes: Reloadable) => void
  close: () => Promise<void>
}

export class LocalService implements Service {
  #app!: FastifyInstance
  #operations!: Operations
  #registry!: Registry
  #listener: Listener | undefined
  #trustedCas: string | undefined

  static async open(
    options: FleetAuthOptions,
    server: ServerSettings,
    { log, lostLines }: ServerLog
  ): Promise<LocalService> {
    const service = new LocalService()
    // Loaded late, so that a bad setting is told at once.
    const { createApp } = await import('./app.js')
    service.#app = await createApp(options, server, log, () => service.#trustedCas)
    service.#operations = operationsOf(service.#app.fleetAuth)
    if (server.metrics !== undefined) {
      const { processMetrics } = await import('./metrics.js')
      service.#registry = processMetrics(lostLines, service.#operations.counts)
    }
    return service
  }

  async listen(endpoint: Endpoint): Promise<number> {
    this.#listener = await Listener.open(endpoint, this.#app.routing)
    return this.#listener.port
  }

  update({ accounts, tls, joinTarget, ...others }: Reloadable): void {
    if (accounts) this.#operations.reloadAdmins(accounts.admins, accounts.viewers)
    if (joinTarget) this.#operations.setJoinTarget(joinTarget)
    if (tls) this.#listener?.useCertificate(tls)
    if ('trustedCas' in others) this.#trustedCas = others.trustedCas
  }

  async measure(): Promise<Registry> {
    // An idle replica has no reason to renew its lease, and its age would look like an outage.
    await this.#operations.ready().catch(() => {})
    return this.#registry
  }

  gauges(): Promise<GroupGauges[]> {
    return this.#operations.gauges()
  }

  async close(): Promise<void> {
    // Those who wait for a slow hash that long get a 503 instead of a cut connection.
    setTimeout(this.#operations.drain, DRAIN_MS - 1500).unref()
    await this.#listener?.close(DRAIN_MS)
    await this.#app.close()
  }
}
