import { type KebabCase, kebabCase } from '../../core/api/spelling.js'
import {
  type FilterName,
  FILTERS,
  LIST_FILTERS,
  WHERE_FILTERS
} from '../../core/users/filter-table.js'

export interface Flag {
  /** What help calls its value. A flag without one is a switch. */
  value?: string
  /** It may be given several times, and its value is a list. */
  repeats?: true
  help: string
}

const FLAGS_OF_FILTERS = Object.fromEntries(
  LIST_FILTERS.map((name) => [kebabCase(name), FILTERS[name]])
) as { [Name in FilterName as KebabCase<Name>]: (typeof FILTERS)[Name] }

/** Every flag of every command. A name has the same kind wherever it is used. */
export const FLAGS = {
  json: { help: 'Print what the HTTP route would.' },
  limit: { value: 'N', help: 'Print no more than this, up to 10000.' },
  yes: { help: 'Do not ask first. A change by filter needs this where there is no terminal.' },
  url: { value: 'URL', help: 'Call this server, with the key in FLEET_AUTH_API_KEY or its _FILE.' },
  'ca-file': { value: 'FILE', help: 'The CA to trust for that server, such as its ca.pem.' },
  'dry-run': { help: 'Say what would happen, and change nothing.' },

  ...FLAGS_OF_FILTERS,
  banned: { help: 'Users that are banned.' },
  all: { help: 'Every user.' },
  sort: { value: 'BY', help: 'name, last_seen or created. A - before it reverses the order.' },

  reason: { value: 'TEXT', help: 'Why they are banned, in up to 200 characters.' },
  batch: {
    value: 'BATCH',
    help: 'Continue this ban, as after a failure, so one undo covers both.'
  },
  'set-group': { value: 'NAME', help: 'Their new group.' },
  'set-scopes': { value: 'LIST', help: 'All their new scopes, separated by spaces.' },
  'add-scopes': { value: 'LIST', help: 'Scopes that they get, beside those that they have.' },
  'remove-scopes': { value: 'LIST', help: 'Scopes that they lose. They keep their others.' },
  'at-most': { value: 'N', help: 'If the filters pick more users than this, delete none.' },
  'clear-group': { help: 'Leave them in no group.' },
  'clear-scopes': { help: 'Leave them no scopes.' },
  'keep-tokens': { help: 'Let their tokens live on, except where a user loses a scope.' },

  action: { value: 'NAME', help: 'Only the changes of this kind, such as user.ban.' },
  actor: { value: 'NAME', help: 'Only the changes by this actor, as the column BY has it.' },
  since: { value: 'ID', help: 'All the changes after the one with this id, oldest first.' },
  follow: { help: 'Keep printing changes as they are made. With --json, one object a line.' },
  fold: { help: 'One row for each change to many users.' },

  scopes: { value: 'LIST', help: 'Its scopes, separated by spaces.' },
  'agent-id': { value: 'ID', help: 'Recorded, and put in its tokens.' },
  'password-stdin': { help: 'Read the password from standard input, instead of generating one.' },
  grace: { value: 'SPAN', help: 'Let the old password work for this long, such as 1d.' },

  uses: { value: 'N', help: 'How many machines may join. Default: 1.' },
  'delete-after': {
    value: 'SPAN',
    help: 'Deletes its users once unseen for this long: 1h or more.'
  },
  ttl: { value: 'SPAN', help: 'How long the key works. Default: 24h.' },
  user: { value: 'NAME', help: 'Only the changes to this user.' },
  note: { value: 'TEXT', help: 'For admins to read.' },
  ban: { help: 'Also ban every user that the key let in.' },

  role: { value: 'ROLE', help: 'admin, viewer, provisioner or checker.' },
  groups: { value: 'LIST', help: 'The groups that a provisioner may give, separated by commas.' },

  issuer: { value: 'URL', help: "The iss of the platform's tokens." },
  audience: { value: 'TEXT', help: "Must be in their aud. Default: the server's address." },
  claim: {
    value: 'CONDITION',
    repeats: true,
    help: 'NAME=VALUE. Repeat it for more. Of the values of one claim, any may match.'
  },
  'jwks-file': { value: 'FILE', help: "The issuer's public keys. Default: by OpenID discovery." },
  'issuer-ca-file': { value: 'FILE', help: "For discovery: the CA of the issuer's server." },
  'user-claim': { value: 'NAME', help: 'The claim that tells workloads apart. Default: sub.' },
  'max-users': { value: 'N', help: 'How many users it may have. Default: 10000.' },

  'forget-bans': { help: 'Do not keep later bans, as when the old database cannot be read.' },
  'bans-from': { value: 'URL_FILE', help: "With PostgreSQL: a file with the old database's URL." },

  'skip-existing': { help: 'Leave out the names that exist, instead of refusing the file.' },
  'clear-passwords': { help: 'Take passwords as clear, even if they look like hashes or locks.' },
  'with-access': { help: "Take groups and scopes from another system's file too." },
  encoding: {
    value: 'NAME',
    help: 'utf-8, utf-16le, utf-16be, latin1 or windows-1252. Default: detected.'
  }
} as const satisfies Record<string, Flag>

export type FlagName = keyof typeof FLAGS

export type Flags = {
  [Name in FlagName]?: (typeof FLAGS)[Name] extends { repeats: true }
    ? string[]
    : (typeof FLAGS)[Name] extends { value: string }
      ? string
      : true
}

/** The flags of every command that works both on a local database and on a server. */
export const ROUTE_FLAGS = ['json', 'url', 'ca-file'] as const satisfies FlagName[]

/** A switch cannot say false, so `--banned` is the opposite of `--active`. */
function flagsOf(filters: FilterName[]): FlagName[] {
  return filters.flatMap((name): FlagName[] =>
    name === 'active' ? [name, 'banned'] : [kebabCase(name)]
  )
}

export const WHERE_FLAGS = flagsOf(WHERE_FILTERS)
export const LIST_FLAGS = flagsOf(LIST_FILTERS)
