// Turns a filter for users into SQL, and cuts a long search into short queries.
import { isoTime } from '../../core/clock.js'
import type { Filter } from '../../core/users/filters.js'
import { SEEN_SPANS_MS, type SeenBucket } from '../../core/users/seen-buckets.js'
import { MARK_LENGTH } from '../../core/users/last-seen.js'
import type { Dialect } from '../../entities/migrations/index.js'
import type { Connection } from '../connection.js'
import { CLONED_FOR_MS } from './clones.js'
import { REJOINED_USERS } from './rejoins.js'

/** A piece of SQL about users `u` and their last seen rows `s`, with its bound values. */
export type Clause = [sql: string, ...values: unknown[]]

/** The names after `after`, up to and including `last`. Without `last` it has no end. */
export interface Window {
  after: string
  last: string | undefined
}

/** Tables that lead to users `u`, with the columns that their index has for a key and a name. */
interface Source {
  tables: string
  /** The first of those tables. */
  leading: string
  key: string
  name: string
}

const USERS: Source = {
  tables: 'fleet_auth_users u',
  leading: 'fleet_auth_users u',
  key: 'u.joined_with',
  name: 'u.name'
}
const REJOINS: Source = {
  tables: REJOINED_USERS,
  leading: 'fleet_auth_rejoins r',
  key: 'r.join_key',
  name: 'r.user_name'
}

const ALL_NAMES: Window = { after: '', last: undefined }
/** One query looks at this many users, however few of them match. */
export const WINDOW_SIZE = 10_000
/** Testing a name costs far less than joining its last seen row. */
const SEARCH_WINDOW_SIZE = 50_000
/** Sorts after the rest of any name. A range uses the index and, unlike LIKE, minds letter case. */
const AFTER_ALL_NAMES = '\u{10ffff}'.repeat(50)
const FIND_IN_TEXT: Record<Dialect, string> = { sqlite: 'instr', postgres: 'strpos' }

export const HAS_KNOWN_BAN = '(not u.active and u.ban_generation = u.generation)'
export const IS_REFUSED = 'coalesce(s.refused_at > s.login_at, false)'
export const USES_ENDED_TOKEN = '(u.active and coalesce(s.ended_token_at > s.login_at, false))'
export const IS_ITS_LAST_SEEN = 's.user_name = u.name and s.arrived_at = u.arrived_at'
export const AGENT_VERSION = 'case when s.agent_known_at = s.login_at then s.agent_version end'
const AGENT_CAS = 'case when s.agent_known_at = s.login_at then s.agent_cas end'

export function isCloned(): Clause {
  return ['coalesce(s.cloned_at > ?, false)', isoTime(Date.now() - CLONED_FOR_MS)]
}

/** A user that was never seen counts from its arrival. */
export function isUnseenSince(time: string): Clause {
  return ["coalesce(nullif(s.seen_at, ''), u.arrived_at) < ?", time]
}

export function usesOldPassword(): Clause {
  const currentMark = `substr(u.password_hash, length(u.password_hash) - ${MARK_LENGTH - 1})`
  return [`coalesce(u.previous_until > ? and s.login_mark <> ${currentMark}, false)`, isoTime()]
}

/** Where the buckets of an hour, a day and a week begin. */
export function bucketStarts(): string[] {
  return SEEN_SPANS_MS.map((span) => isoTime(Date.now() - span))
}

function seenIn(buckets: SeenBucket[]): Clause {
  const bucket = `case when s.seen_at >= ? then 'hour' when s.seen_at >= ? then 'day'
    when s.seen_at >= ? then 'week' when s.seen_at > '' then 'earlier' else 'never' end`
  return [`${bucket} in (?)`, ...bucketStarts(), buckets]
}

export function allOf(clauses: Clause[]): Clause {
  const sql = clauses.map(([text]) => text).join(' and ') || 'true'
  return [sql, ...clauses.flatMap(([, ...values]) => values)]
}

/** A key's users either name it or have rejoined since. One query with `or` would use no index. */
export function sourcesOf({ joinedWith }: Filter): Source[] {
  return joinedWith === undefined ? [USERS] : [USERS, REJOINS]
}

/** The conditions that an index serves, the narrowest first. */
function indexed(filter: Filter, { key, name }: Source): Clause[] {
  const { users, joinedWith, bannedIn, group, active } = filter
  const clauses: Clause[] = []
  if (users !== undefined) clauses.push([`${name} in (?)`, users])
  if (joinedWith !== undefined) clauses.push([`${key} = ?`, joinedWith])
  if (bannedIn !== undefined) clauses.push([`u.ban_batch = ? and ${HAS_KNOWN_BAN}`, bannedIn])
  if (group !== undefined) clauses.push(['u.group_name = ?', group])
  if (active === false) clauses.push(['u.active = false'])
  return clauses
}

function unindexed(filter: Filter, dialect: Dialect): Clause[] {
  const { active, search, scope, createdAfter } = filter
  const clauses: Clause[] = []
  if (active === true) clauses.push(['u.active = true'])
  if (search) clauses.push(contains('u.name', search, dialect))
  if (scope !== undefined) {
    clauses.push([`${FIND_IN_TEXT[dialect]}(' ' || u.scopes || ' ', ?) > 0`, ` ${scope} `])
  }
  if (createdAfter !== undefined) clauses.push(['u.created_at > ?', createdAfter])
  return [...clauses, ...onLastSeen(filter, dialect)]
}

/** Both fold ASCII letters alone: SQLite always, and PostgreSQL for a column in "C". */
function contains(name: string, part: string, dialect: Dialect): Clause {
  if (dialect === 'postgres') return [`strpos(lower(${name}), ?) > 0`, lowerAscii(part)]
  return [`${name} like ? escape '!'`, `%${part.replace(/[%_!]/g, '!$&')}%`]
}

function lowerAscii(text: string): string {
  return text.replace(/[A-Z]/g, (letter) => letter.toLowerCase())
}

function onLastSeen(filter: Filter, dialect: Dialect): Clause[] {
  const { unseenFor, oldPasswordInUse, refused, seen, address, endedTokenInUse } = filter
  const { agentVersion, cloned, withoutCa } = filter
  const is = (wanted: boolean, [sql, ...values]: Clause): Clause => [
    wanted ? sql : `not ${sql}`,
    ...values
  ]
  const clauses: Clause[] = []
  if (unseenFor !== undefined) clauses.push(isUnseenSince(unseenFor))
  if (oldPasswordInUse !== undefined) clauses.push(is(oldPasswordInUse, usesOldPassword()))
  if (refused !== undefined) clauses.push(is(refused, [IS_REFUSED]))
  if (seen !== undefined) clauses.push(seenIn(seen))
  if (address) {
    clauses.push([`${FIND_IN_TEXT[dialect]}(lower(s.login_address), ?) = 1`, lowerAscii(address)])
  }
  if (endedTokenInUse !== undefined) clauses.push(is(endedTokenInUse, [USES_ENDED_TOKEN]))
  if (agentVersion !== undefined) {
    const { version, matches } = agentVersion
    clauses.push(is(matches, [`(coalesce(${AGENT_VERSION}, 'none') = ?)`, version]))
  }
  if (cloned !== undefined) clauses.push(is(cloned, isCloned()))
  if (withoutCa !== undefined) {
    const has = `${FIND_IN_TEXT[dialect]}(${AGENT_CAS}, ?) > 0`
    clauses.push([`not coalesce(${withoutCa.map(() => has).join(' and ')}, false)`, ...withoutCa])
  }
  return clauses
}

/**
 * The whole filter, for a query that reaches its users `u` through some other index. `name` is that
 * index's column of names, so that a name which does not match costs no join.
 */
export function conditions(whole: Filter, dialect: Dialect, name: string): Clause[] {
  const { joinedWith, search, ...filter } = whole
  const clauses = [...indexed(filter, USERS), ...unindexed(filter, dialect)]
  if (search) clauses.push(contains(name, search, dialect))
  if (filter.prefix) clauses.push(...within(`${name} || ''`, ALL_NAMES, filter.prefix))
  if (joinedWith !== undefined) {
    const hasRejoined = `exists (select 1 from fleet_auth_rejoins r
      where r.join_key = ? and r.user_name = u.name and r.arrived_at = u.arrived_at)`
    clauses.push([`(u.joined_with = ? or ${hasRejoined})`, joinedWith, joinedWith])
  }
  return clauses
}

function within(column: string, { after, last }: Window, prefix = ''): Clause[] {
  // Give only one bound at each end, or SQLite may scan from the lesser one on every page.
  const startsAtPrefix = byCodePoint(after, prefix) < 0
  const from: Clause = startsAtPrefix ? [`${column} >= ?`, prefix] : [`${column} > ?`, after]
  const end = last ?? (prefix === '' ? undefined : prefix + AFTER_ALL_NAMES)
  return end === undefined ? [from] : [from, [`${column} <= ?`, end]]
}

/** True for a search that needs no last seen row to tell who matches. */
function picksByName(filter: Filter, dialect: Dialect): boolean {
  return Boolean(filter.search) && onLastSeen(filter, dialect).length === 0
}

/** The FROM and WHERE of a query for the users in a window that pass a filter. */
export function selection(
  filter: Filter,
  window: Window,
  dialect: Dialect,
  source = USERS,
  readsLastSeen = true
): Clause {
  // The range is repeated here, or PostgreSQL may read a whole joined table for each window.
  const [on, ...onValues] = allOf([
    [IS_ITS_LAST_SEEN],
    ...within('s.user_name', window, filter.prefix)
  ])
  const [where, ...values] = allOf([
    ...[...new Set([source.name, 'u.name'])].flatMap((name) => within(name, window, filter.prefix)),
    ...indexed(filter, source),
    ...unindexed(filter, dialect)
  ])
  if (!readsLastSeen && onLastSeen(filter, dialect).length === 0) {
    return [`from ${source.tables} where ${where}`, ...values]
  }
  if (dialect === 'postgres' && picksByName(filter, dialect)) {
    // Look up each match, or PostgreSQL would read all the last seen rows of the window.
    const own = `select * from fleet_auth_sightings s where ${IS_ITS_LAST_SEEN} limit 1`
    return [`from ${source.tables} left join lateral (${own}) s on true where ${where}`, ...values]
  }
  const from = `from ${source.tables} left join fleet_auth_sightings s on ${on}`
  return [`${from} where ${where}`, ...onValues, ...values]
}

/** True where an index leads straight to the users that match, so that a limit bounds a query. */
export function isDirect(filter: Filter, dialect: Dialect): boolean {
  return indexed(filter, USERS).length <= 1 && unindexed(filter, dialect).length === 0
}

/** True where an index leads to less than a window of users, among whom are all that match. */
export async function isNarrow(connection: Connection, filter: Filter): Promise<boolean> {
  if (!filter.prefix && indexed(filter, USERS).length === 0) return false
  return (await windows(connection, filter, '').next()).value.last === undefined
}

/** Cuts the names after `after` into windows, so that no query runs into its time limit. */
export async function* windows(
  connection: Connection,
  filter: Filter,
  after: string
): AsyncGenerator<Window> {
  for (let from: string | undefined = after; from !== undefined;) {
    const ends: string[] = []
    for (const source of sourcesOf(filter)) {
      ends.push(...(await endIn(connection, source, filter, from)))
    }
    const [last] = ends.sort(byCodePoint)
    yield { after: from, last }
    from = last
  }
}

/** The last name of a full window, if the source has that many. */
async function endIn(
  connection: Connection,
  source: Source,
  filter: Filter,
  after: string
): Promise<string[]> {
  const rest = within(source.name, { after, last: undefined }, filter.prefix)
  const [where, ...values] = allOf([...rest, ...indexed(filter, source).slice(0, 1)])
  const size = picksByName(filter, connection.dialect) ? SEARCH_WINDOW_SIZE : WINDOW_SIZE
  const sql = `select ${source.name} as name from ${source.leading} where ${where}
    order by ${source.name} limit 1 offset ${size - 1}`
  const rows: Array<{ name: string }> = await connection.run((em) => em.execute(sql, values))
  return rows.map(({ name }) => name)
}

/** The order of names in both databases. */
export function byCodePoint(one: string, other: string): number {
  return Buffer.compare(Buffer.from(one), Buffer.from(other))
}
