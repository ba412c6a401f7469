// What only the standalone server may ask of the plugin: readiness, metrics and reloads.
import type { FastifyInstance } from 'fastify'
import type { JoinTarget } from '../core/joining/join-command.js'
import { readAdmins } from '../core/options/admins.js'
import type { GroupGauges } from '../core/users/counts.js'
import type { FleetAuth } from './types.js'

type Entries = Array<[name: string, password: string]>

/** An option of the plugin, for the server alone: refuse to create the database or its tables. */
export const MUST_EXIST = Symbol('mustExist')

export interface Counts {
  /** Each of these three is by outcome. */
  logins: Record<string, number>
  adminLogins: Record<string, number>
  tokenChecks: Record<string, number>
  waitingHashes: number
  leaseAgeMs: number
  isInOutageGrace: boolean
}

/** All that the server needs beyond what any host has. The package does not export it. */
export interface Operations {
  /** Rejects as a token check would. Calls, however many, add no queries to the lease's own. */
  ready: () => Promise<void>
  counts: () => Counts
  /** Never rejects, and waits a few seconds at most. */
  gauges: () => Promise<GroupGauges[]>
  reloadAdmins: (admins: Entries, viewers: Entries) => void
  /** For the line that the console gives a machine. */
  setJoinTarget: (target: Partial<JoinTarget>) => void
  /** Answers 503 to all who wait for a slow hash. */
  drain: () => void
}

const operationsByApi = new WeakMap<FleetAuth, Operations>()

export function operationsOf(api: FleetAuth): Operations {
  return operationsByApi.get(api) as Operations
}

export function attachOperations(api: FleetAuth, scope: FastifyInstance): void {
  const { lease } = scope.fleetWrites
  const { queue } = scope.fleetPasswords
  operationsByApi.set(api, {
    ready: async () => lease.hold(),
    counts: () => ({
      logins: scope.fleetLogins.outcomes,
      adminLogins: scope.fleetAdminAuth.outcomes,
      tokenChecks: scope.fleetTokens.outcomes,
      waitingHashes: queue.waiting,
      leaseAgeMs: lease.age,
      isInOutageGrace: lease.outage !== undefined
    }),
    gauges: scope.fleetCounts.gauges,
    reloadAdmins: (admins, viewers) => {
      scope.fleetAdminAuth.replace(readAdmins(admins, 'admins'), readAdmins(viewers, 'viewers'))
    },
    setJoinTarget: (target) => {
      scope.fleetJoinTarget.current = target
    },
    drain: () => queue.refuseAll()
  })
}
