// What the supervisor may ask of a worker, and how that travels.
import type { MetricObjectWithValues, MetricValue } from 'prom-client'
import type { FleetAuthOptions } from '../../core/options/table.js'
import type { GroupGauges } from '../../core/users/counts.js'
import type { Endpoint } from '../listener/index.js'
import type { Reloadable } from '../service.js'
import type { Settings } from '../settings/index.js'

export type Reading = Array<MetricObjectWithValues<MetricValue<string>>>
export type Address = Pick<Endpoint, 'hostname' | 'port' | 'names'>

export interface Calls {
  /** Only the first worker may create the database, and logs what a start has to say. */
  open: (settings: Settings, options: FleetAuthOptions, isFirst: boolean) => Promise<void>
  listen: (address: Address, current: Reloadable) => Promise<void>
  update: (changes: Reloadable) => Promise<void>
  measure: () => Promise<Reading>
  gauges: () => Promise<GroupGauges[]>
}

export interface Call {
  id: number
  name: keyof Calls
  args: unknown[]
}

export interface Reply {
  id: number
  result?: unknown
  /** Worded for the operator. */
  problem?: string
}

/** A worker sends this unasked, once it has loaded. A call that came earlier would be lost. */
export const LOADED: Reply = { id: 0 }
/** A worker sends this unasked at each interval, to show that its event loop turns. */
export const HEARTBEAT: Reply = { id: -1 }
export const HEARTBEAT_MS = 1000
/** A message, since Windows has no signal that a process can catch. */
export const STOP = 'stop'
