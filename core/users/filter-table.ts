// The filters for users. The routes' schemas, the methods' options, the commands' flags and help,
// and the console's list of filters are all made from this table.
//
// A new filter also needs its check in filters.ts, its SQL in store/queries/filters.ts, and its
// public type: `UserFilter` in core/types.ts or, if it is for lists only, `listUsers` in
// host/types.ts. The console applies any filter that a link holds, so give it a field or a chip in
// console/screens/machine-filters.tsx.
import type { SnakeCase } from '../api/spelling.js'

export interface FilterDefinition {
  /** What the help calls its value. A filter without one is true or false. */
  value?: string
  /** For the command's flag. */
  help: string
  /** For the OpenAPI document. */
  description?: string
  /** It must not decide whom a change picks, so `where` refuses it. */
  listOnly?: true
}

export const FILTERS = {
  active: { help: 'Users that are not banned.' },
  prefix: {
    value: 'TEXT',
    help: 'Names that start with this.',
    description: 'The start of the name'
  },
  search: {
    value: 'TEXT',
    help: 'Names that contain this, with A to Z in either case.',
    description: 'A part of the name, A to Z in either case'
  },
  group: { value: 'NAME', help: 'Users in this group.' },
  scope: { value: 'SCOPE', help: 'Users with this scope.' },
  joinedWith: {
    value: 'ID',
    help: 'Users that this join key, or trust:NAME, let in.',
    description: "A join key's id, or `trust:NAME`"
  },
  bannedIn: {
    value: 'BATCH',
    help: 'Users that only this ban holds. A ban prints its batch.',
    description: 'The batch of a ban'
  },
  createdAfter: {
    value: 'TIME',
    help: 'Such as 2026-01-31 (UTC) or 2026-01-31T09:00:00+02:00.',
    description: "An RFC 3339 time, a date (UTC), or a user's created_at"
  },
  unseenFor: {
    value: 'SPAN',
    help: 'Users not seen for this long, such as 7d. At least 1h.',
    description: 'A duration from 1h on, such as 7d'
  },
  oldPasswordInUse: { help: 'Users whose latest login used the old password.' },
  refused: {
    help: 'Users whose latest login was refused.',
    description: 'Whether its latest login was refused',
    listOnly: true // Any stranger can make it true.
  },
  seen: {
    value: 'LIST',
    help: 'Any of hour, day, week, earlier and never, with commas.',
    description: 'Buckets of GET /fleet, such as hour,day',
    listOnly: true // A machine that has just joined counts as never seen.
  },
  address: {
    value: 'TEXT',
    help: 'Users whose last address starts with this.',
    description: 'The start of last_address',
    listOnly: true // Many machines share one address.
  },
  endedTokenInUse: {
    help: 'Users that have sent an ended token since their latest login.',
    description: 'Whether it is active, and sent an ended token since its login',
    listOnly: true // Anyone who holds an old token can make it true.
  },
  // The last three go by what an agent says of itself.
  agentVersion: {
    value: 'VERSION',
    help: 'Such as 0.4.0, or none. not:0.4.0 gives all others, the unknown too.',
    description: 'A version, or none for null. After not: it picks all other users, null included.',
    listOnly: true
  },
  cloned: {
    help: 'Users that several machines have logged in as in the last day.',
    description: 'Whether an instance that had been replaced logged in during the last day',
    listOnly: true
  },
  withoutCa: {
    value: 'FILE',
    help: 'Users not known to have every CA in this PEM file.',
    description:
      "A certificate's SHA-256 in hex, or its first 16 digits. " +
      'Up to four, with commas, pick the users not known to have them all.',
    listOnly: true
  }
} as const satisfies Record<string, FilterDefinition>

export type FilterName = keyof typeof FILTERS

/** The filters as the routes take them. */
export type FilterFields<Names extends FilterName = FilterName> = {
  [Name in Names as SnakeCase<Name>]?: (typeof FILTERS)[Name] extends { value: string }
    ? string
    : boolean
}

export type WhereFilterName = {
  [Name in FilterName]: (typeof FILTERS)[Name] extends { listOnly: true } ? never : Name
}[FilterName]

export const LIST_FILTERS = Object.keys(FILTERS) as FilterName[]
export const WHERE_FILTERS = LIST_FILTERS.filter((name) => !('listOnly' in FILTERS[name]))
