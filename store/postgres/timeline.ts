// Decides which PostgreSQL server a process follows. After a failover the old primary may go on
// answering, without the bans that were made since. PostgreSQL raises a server's timeline at each
// promotion, so the process follows the latest timeline that it has seen, and never goes back.
//
// These are pure functions, and nothing here blocks. The caller (primary.ts) must pass every report
// through `observe`, ask `faultOf` before it uses the answer that came with it, and clear all
// caches whenever `serverIdOf` changes.
import { StoreFault } from '../driver.js'

/** What a server says of itself, in the same transaction as each query. */
export interface Report {
  /** Tells one run of a server from any other. */
  started: string
  /** A server and its standbys share a system identifier. A promotion raises the timeline. */
  system: string | null
  timeline: string | null
  isStandby: boolean
  isReadOnly: boolean
  /** Changes whenever a standby comes or goes. */
  standbys: string | null
  needsStandby: boolean
}

const PLAIN_COLUMNS = `extract(epoch from pg_postmaster_start_time())::text as started,
  pg_is_in_recovery() as "isStandby",
  current_setting('transaction_read_only') = 'on' as "isReadOnly",
  current_setting('synchronous_standby_names') <> '' as "needsStandby"`

export const FULL_REPORT = `select ${PLAIN_COLUMNS},
  (pg_control_system()).system_identifier::text as system,
  case when not pg_is_in_recovery()
    then substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8) end as timeline,
  (select string_agg(pid::text, ' ') from pg_stat_get_wal_senders()) as standbys`

/** Some managed servers refuse the functions above. */
export const PLAIN_REPORT = `select ${PLAIN_COLUMNS}, null as system, null as timeline,
  null as standbys`

/** What a process knows of its servers. */
export interface Servers {
  readonly followed?: Report
  /** The ids of those that it has left. They may lack a ban that was acknowledged since. */
  readonly left: readonly string[]
  /** By address, the report of the primary that it last led to. */
  readonly primaries: ReadonlyMap<object, Report>
  /** When the followed server, or its set of standbys, last changed. */
  readonly changedAt: number
}

export const NO_SERVERS: Servers = { left: [], primaries: new Map(), changedAt: -Infinity }

/** A standby that has left may be promoted, and its proxy or name switched, for about so long. */
const FAILOVER_WINDOW_MS = 60_000
const FIRST_TIMELINE = '00000001'

/** Takes in the report that came from an address. */
export function observe(before: Servers, address: object, report: Report, now: number): Servers {
  const servers =
    report.isStandby || report.isReadOnly
      ? withoutAddress(before, address)
      : { ...before, primaries: new Map(before.primaries).set(address, report) }
  if (report.isStandby || isOutdated(servers, report) || hasRival(servers, report)) return servers

  const { followed: old = report, left, changedAt } = servers
  // A read-only primary is never used, but a later timeline there still outdates the others.
  if (report.isReadOnly && servers.followed && !isAncestor(old, report)) return servers
  const isAnother = idOf(old) !== idOf(report)
  return {
    ...servers,
    followed: report,
    left: isAnother && !old.isReadOnly ? [...left, idOf(old)] : left,
    changedAt: isAnother || old.standbys !== report.standbys ? now : changedAt
  }
}

/** The address no longer leads to a primary. */
export function withoutAddress(servers: Servers, address: object): Servers {
  return { ...servers, primaries: new Map([...servers.primaries].filter(([at]) => at !== address)) }
}

/** Why nothing may be taken from the server that gave this report, if that is so. */
export function faultOf(servers: Servers, report: Report): StoreFault | undefined {
  if (report.isStandby) {
    return new StoreFault('ESTANDBY', 'it is a standby, which may not know of the latest bans')
  }
  if (report.isReadOnly) {
    return new StoreFault('ESTANDBY', 'it is read-only, so it counts as a standby')
  }
  if (isOutdated(servers, report)) {
    return new StoreFault('EOUTDATED', 'it is an old primary, from which another has taken over')
  }
  if (hasRival(servers, report)) {
    return new StoreFault('ERIVALS', 'two hosts are primaries, and neither is the later one')
  }
  return undefined
}

/** True where the followed server shows signs that a standby has taken over from it. */
export function suspectsFailover({ followed, changedAt }: Servers, now: number): boolean {
  const isAbandoned = followed?.needsStandby === true && followed.standbys === null
  return isAbandoned || now < changedAt + FAILOVER_WINDOW_MS
}

/** True where the followed server comes from a promotion, however long ago. */
export function wasPromoted({ followed }: Servers): boolean {
  return (followed?.timeline ?? FIRST_TIMELINE) > FIRST_TIMELINE
}

/** The same in every process that follows this run of this server. */
export function serverIdOf({ followed }: Servers): string {
  return followed ? idOf(followed) : ''
}

function idOf({ started, timeline }: Report): string {
  return `${started} ${timeline}`
}

/** Timelines are hexadecimal, of one length. */
function isAncestor(one: Report, other: Report): boolean {
  return one.system === other.system && (one.timeline ?? '') < (other.timeline ?? '')
}

function isOutdated({ left, followed }: Servers, report: Report): boolean {
  return left.includes(idOf(report)) || isAncestor(report, followed ?? report)
}

function hasRival(servers: Servers, report: Report): boolean {
  return [...servers.primaries.values()].some((other) => {
    const isOrdered = isAncestor(other, report) || isAncestor(report, other)
    return idOf(other) !== idOf(report) && !isOrdered && !isOutdated(servers, other)
  })
}
