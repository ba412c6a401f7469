// Decides which PostgreSQL server holds the one history that this process follows.
import { StoreFault } from '../connection.js'

/** What a server says of itself, in the same transaction as each query. */
export interface Report {
  /** Tells one run of a server from any other. */
  started: string
  /** The system identifier and the timeline name a history. A promotion raises the timeline. */
  system: string | null
  timeline: string | null
  isStandby: boolean
  isReadOnly: boolean
  /** Changes whenever a standby comes or goes. */
  standbys: string | null
  needsStandby: boolean
}

const PLAIN_FACTS = `extract(epoch from pg_postmaster_start_time())::text as started,
  pg_is_in_recovery() as "isStandby",
  current_setting('transaction_read_only') = 'on' as "isReadOnly",
  current_setting('synchronous_standby_names') <> '' as "needsStandby"`

export const FULL_REPORT = `select ${PLAIN_FACTS},
  (pg_control_system()).system_identifier::text as system,
  case when not pg_is_in_recovery()
    then substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8) end as timeline,
  (select string_agg(pid::text, ' ') from pg_stat_get_wal_senders()) as standbys`

/** Some hosted servers refuse the functions above. */
export const PLAIN_REPORT = `select ${PLAIN_FACTS}, null as system, null as timeline,
  null as standbys`

/** A standby that has left may be promoted, and its proxy or name switched, for about so long. */
const DOUBT_MS = 60_000
const FIRST_TIMELINE = '00000001'

function idOf({ started, timeline }: Report): string {
  return `${started} ${timeline}`
}

/** Timelines are hexadecimal, of one length. */
function isAncestor(one: Report, other: Report): boolean {
  return one.system === other.system && (one.timeline ?? '') < (other.timeline ?? '')
}

/** It only goes forward: a server that it has left may lack a ban that was acknowledged since. */
export class History {
  readonly #left = new Set<string>()
  readonly #primaryAt = new Map<object, Report>()
  #followed: Report | undefined
  #doubtUntil = -Infinity

  /** True where the followed server shows signs that a standby has taken over from it. */
  get isInDoubt(): boolean {
    const isAbandoned = this.#followed?.needsStandby === true && this.#followed.standbys === null
    return isAbandoned || performance.now() < this.#doubtUntil
  }

  /** True where the followed history has had a promotion, however long ago. */
  get hasFailedOver(): boolean {
    return (this.#followed?.timeline ?? FIRST_TIMELINE) > FIRST_TIMELINE
  }

  /** The same in every process that follows this run of this server. */
  get serverId(): string {
    return this.#followed ? idOf(this.#followed) : ''
  }

  /** Takes in a host's report. True where that makes it leave the server that it followed. */
  meet(host: object, report: Report): boolean {
    if (report.isStandby || report.isReadOnly) this.lose(host)
    else this.#primaryAt.set(host, report)
    if (report.isStandby || this.#isOutdated(report) || this.#hasRival(report)) return false

    const before = this.#followed ?? report
    // A read-only primary is never used, but a later timeline there still outdates the others.
    if (report.isReadOnly && this.#followed && !isAncestor(before, report)) return false
    this.#followed = report
    const hasMoved = idOf(before) !== idOf(report)
    if (hasMoved && !before.isReadOnly) this.#left.add(idOf(before))
    if (hasMoved || before.standbys !== report.standbys) {
      this.#doubtUntil = performance.now() + DOUBT_MS
    }
    return hasMoved
  }

  /** The host no longer leads to a primary. */
  lose(host: object): void {
    this.#primaryAt.delete(host)
  }

  /** Why nothing may be taken from the server that gave this report, if that is so. */
  faultOf(report: Report): StoreFault | undefined {
    if (report.isStandby) {
      return new StoreFault('ESTANDBY', 'it is a standby, which may not know of the latest bans')
    }
    if (report.isReadOnly) {
      return new StoreFault('ESTANDBY', 'it is read-only, so it counts as a standby')
    }
    if (this.#isOutdated(report)) {
      return new StoreFault('EOUTDATED', 'it is an old primary, from which another has taken over')
    }
    if (this.#hasRival(report)) {
      return new StoreFault('ERIVALS', 'two hosts are primaries, and neither is the later one')
    }
    return undefined
  }

  #isOutdated(report: Report): boolean {
    return this.#left.has(idOf(report)) || isAncestor(report, this.#followed ?? report)
  }

  #hasRival(report: Report): boolean {
    return [...this.#primaryAt.values()].some((other) => {
      const isOrdered = isAncestor(other, report) || isAncestor(report, other)
      return idOf(other) !== idOf(report) && !isOrdered && !this.#isOutdated(other)
    })
  }
}
