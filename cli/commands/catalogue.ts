// Every command: its help, its flags, and where its code is.
import { type FlagName, LIST_FLAGS, ROUTE_FLAGS, WHERE_FLAGS } from './flags.js'
import type { Run } from './invocation.js'

export interface Command {
  summary: string
  /** As help shows them, and how many there may be. */
  operands?: [usage: string, least: number, most: number]
  flags: readonly FlagName[]
  /** For a flag that means something else here than it usually does. */
  meanings?: Partial<Record<FlagName, string>>
  /** It has no route, and must not act on a database here when a server is meant. */
  needsDatabase?: true
  example: string
  /** The code is loaded on demand, so that no command waits for another's libraries. */
  load: () => Promise<Run>
}

const ONE_NAME: Command['operands'] = ['NAME', 1, 1]
const ANY_NAMES: Command['operands'] = ['[NAME...]', 0, Infinity]
const CHANGE_FLAGS = [...WHERE_FLAGS, 'all', 'dry-run', 'yes', ...ROUTE_FLAGS] as const
const TRUST_RULE_FLAGS = ['issuer', 'audience', 'claim', 'user-claim', 'group', 'scopes'] as const

export const COMMANDS = new Map<string, Command>(
  Object.entries({
    serve: {
      summary: 'Run the server. A first run makes all that it needs.',
      flags: [],
      example: '',
      load: async () => (await import('../../server/serve.js')).serve
    },
    status: {
      summary: 'Show any trouble, and count the users: seen, silent, refused and banned.',
      flags: ROUTE_FLAGS,
      example: '--json',
      load: async () => (await import('./status.js')).status
    },
    'user add': {
      summary: 'Create a user, and print its password. A missing name is generated.',
      operands: ['[NAME]', 0, 1],
      flags: ['group', 'scopes', 'agent-id', 'password-stdin', ...ROUTE_FLAGS],
      meanings: { group: 'Its group, such as a site.' },
      example: "node-1 --group berlin --scopes 'logs:write metrics:write'",
      load: async () => (await import('./users.js')).addUser
    },
    'user list': {
      summary: 'List the users that match all the filters given.',
      flags: [...LIST_FLAGS, 'sort', 'limit', ...ROUTE_FLAGS],
      example: '--group berlin --unseen-for 1d',
      load: async () => (await import('./users.js')).listUsers
    },
    'user show': {
      summary: 'Show one user.',
      operands: ONE_NAME,
      flags: ROUTE_FLAGS,
      example: 'node-1',
      load: async () => (await import('./users.js')).showUser
    },
    'user ban': {
      summary: 'Ban users, by name or by filter, and print how to undo it.',
      operands: ANY_NAMES,
      flags: ['reason', 'batch', ...CHANGE_FLAGS],
      example: '--group berlin --reason "site closed"',
      load: async () => (await import('./ban.js')).banUsers
    },
    'user unban': {
      summary: 'Lift bans, by name or by filter.',
      operands: ANY_NAMES,
      flags: CHANGE_FLAGS,
      example: 'node-1 node-2',
      load: async () => (await import('./change-users.js')).unbanUsers
    },
    'user update': {
      summary: 'Set the group or scopes of users, by name or by filter.',
      operands: ANY_NAMES,
      flags: [
        'set-group',
        'set-scopes',
        'add-scopes',
        'remove-scopes',
        'clear-group',
        'clear-scopes',
        'keep-tokens',
        ...CHANGE_FLAGS
      ],
      example: '--prefix berlin- --set-group berlin --keep-tokens',
      load: async () => (await import('./ending-tokens.js')).updateUsers
    },
    'user end-tokens': {
      summary: 'End the tokens of users, by name or by filter. Their passwords still work.',
      operands: ANY_NAMES,
      flags: CHANGE_FLAGS,
      example: 'node-1',
      load: async () => (await import('./ending-tokens.js')).endTokens
    },
    'user delete': {
      summary: 'Delete users, by name or by filter.',
      operands: ANY_NAMES,
      flags: ['at-most', ...CHANGE_FLAGS],
      example: '--unseen-for 90d',
      load: async () => (await import('./change-users.js')).deleteUsers
    },
    'user password': {
      summary: 'Give a user a new password, and print it.',
      operands: ONE_NAME,
      flags: ['grace', 'password-stdin', 'yes', ...ROUTE_FLAGS],
      meanings: { yes: 'On a terminal, do not ask before a second --grace ends the first.' },
      example: 'node-1 --grace 1d',
      load: async () => (await import('./users.js')).setPassword
    },
    'key create': {
      summary: 'Make a join key, and print the join command for a machine.',
      flags: [
        'group',
        'scopes',
        'prefix',
        'uses',
        'ttl',
        'user',
        'note',
        'delete-after',
        ...ROUTE_FLAGS
      ],
      meanings: {
        group: 'The group that its machines get.',
        scopes: 'The scopes that they get, separated by spaces.',
        prefix: 'What their names must start with.',
        user: 'For a re-imaged machine: the existing user that gets a new password.'
      },
      example: '--group berlin --uses 500 --ttl 7d',
      load: async () => (await import('./keys.js')).createKey
    },
    'key list': {
      summary: 'List the join keys, newest first.',
      flags: ['limit', ...ROUTE_FLAGS],
      example: '--limit 10',
      load: async () => (await import('./keys.js')).listKeys
    },
    'key revoke': {
      summary: 'Revoke a join key.',
      operands: ['ID', 1, 1],
      flags: ['ban', 'reason', 'yes', ...ROUTE_FLAGS],
      meanings: { yes: 'With --ban on a terminal, do not ask first.' },
      example: '19b4a7c03e1f52d8 --ban',
      load: async () => (await import('./keys.js')).revokeKey
    },
    'api-key create': {
      summary: 'Make an API key, for a script, a laptop or a service, and print it.',
      operands: ONE_NAME,
      flags: ['role', 'ttl', 'groups', 'scopes', ...ROUTE_FLAGS],
      meanings: {
        ttl: 'How long the key works. Default: 90d, and no end for a checker.',
        scopes: 'The scopes that a provisioner may give, separated by spaces.'
      },
      example: 'ci --role provisioner --groups berlin,paris --ttl 30d',
      load: async () => (await import('./api-keys.js')).createApiKey
    },
    'api-key list': {
      summary: 'List the API keys, newest first.',
      flags: ['limit', ...ROUTE_FLAGS],
      example: '--limit 10',
      load: async () => (await import('./api-keys.js')).listApiKeys
    },
    'api-key revoke': {
      summary: 'Revoke an API key, by its id or the whole key.',
      operands: ['ID', 1, 1],
      flags: ROUTE_FLAGS,
      example: '19b4a7c03e1f52d8',
      load: async () => (await import('./api-keys.js')).revokeApiKey
    },
    'trust put': {
      summary:
        "Let pods or CI jobs log in with their platform's tokens. It replaces the whole trust.",
      operands: ONE_NAME,
      flags: [
        ...TRUST_RULE_FLAGS,
        'jwks-file',
        'issuer-ca-file',
        'max-users',
        'delete-after',
        'yes',
        ...ROUTE_FLAGS
      ],
      meanings: {
        group: 'The group that its users get.',
        scopes: 'The scopes that they get, separated by spaces.',
        yes: 'On a terminal, do not ask before a change that ends tokens.'
      },
      example: 'ci --issuer https://gitlab.com --claim project_id=4711 --group ci',
      load: async () => (await import('./trusts.js')).putTrust
    },
    'trust list': {
      summary: 'List the trusts.',
      flags: ['limit', ...ROUTE_FLAGS],
      example: '--json',
      load: async () => (await import('./trusts.js')).listTrusts
    },
    'trust show': {
      summary: 'Show one trust.',
      operands: ONE_NAME,
      flags: ROUTE_FLAGS,
      example: 'ci',
      load: async () => (await import('./trusts.js')).showTrust
    },
    'trust delete': {
      summary: 'Delete a trust, and end the tokens of its users.',
      operands: ONE_NAME,
      flags: ['yes', ...ROUTE_FLAGS],
      meanings: { yes: 'On a terminal, do not ask first.' },
      example: 'ci',
      load: async () => (await import('./trusts.js')).deleteTrust
    },
    audit: {
      summary: 'List the latest changes, newest first, or follow them.',
      flags: [
        'user',
        'batch',
        'action',
        'actor',
        'fold',
        'since',
        'follow',
        'limit',
        'all',
        ...ROUTE_FLAGS
      ],
      meanings: {
        batch: 'Only the rows of this change to many users.',
        limit: 'Up to 10000. Default: 100.',
        all: 'Every change that is kept.'
      },
      example: '--user node-1',
      load: async () => (await import('./audit.js')).audit
    },
    import: {
      summary: 'Add users from JSON Lines, a JSON array, CSV or htpasswd. FILE may be -.',
      operands: ['FILE', 1, 1],
      flags: ['dry-run', 'skip-existing', 'clear-passwords', 'with-access', 'encoding'],
      needsDatabase: true,
      example: 'users.csv --dry-run',
      load: async () => (await import('../import/index.js')).importUsers
    },
    export: {
      summary: 'Write all users to standard output, as JSON Lines that import reads.',
      flags: [],
      needsDatabase: true,
      example: '> users.jsonl',
      load: async () => (await import('../export.js')).exportUsers
    },
    backup: {
      summary: 'Copy the server to a new folder, in which serve starts as the same server.',
      operands: ['DIR', 1, 1],
      flags: [],
      needsDatabase: true,
      example: '/var/backups/fleet-auth/monday',
      load: async () => (await import('../backup/index.js')).backUp
    },
    restore: {
      summary: 'Put a backup in place of the stopped server, and keep the bans made since.',
      operands: ['DIR', 1, 1],
      flags: ['dry-run', 'yes', 'all', 'forget-bans', 'bans-from'],
      meanings: {
        yes: 'Do not ask first. This is needed where there is no terminal.',
        all: "Take the backup's keys, admins, certificates and settings, even where some exist."
      },
      needsDatabase: true,
      example: '/var/backups/fleet-auth/monday --dry-run',
      load: async () => (await import('../restore/index.js')).restore
    }
  } satisfies Record<string, Command>)
)

/** The commands that begin with this word, such as `user`. */
export function familyOf(word: string): string[] {
  return [...COMMANDS.keys()].filter((name) => name.startsWith(`${word} `))
}
