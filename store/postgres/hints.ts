// What an operator can do about a failure of PostgreSQL, or of a pooler in front of it.

const NO_FREE_CONNECTION =
  'a pooler such as PgBouncer seems to have no free connection to PostgreSQL: check that it ' +
  'reaches PostgreSQL, and set pool_mode = transaction, or raise default_pool_size to 7 for each ' +
  'fleet-auth process'

const HINTS: Array<[codeOrMessage: RegExp, hint: string]> = [
  // PgBouncer gives all its refusals one code, so only their text tells them apart.
  [/^08P01 .*query_wait_timeout/, NO_FREE_CONNECTION],
  [
    /^08P01 .*max_client_conn/,
    'PgBouncer takes no more clients: raise max_client_conn to 12 for each fleet-auth process'
  ],
  [
    /^08P01 .*(server_login_retry|cannot connect)/,
    'PgBouncer could not log in to PostgreSQL, and refuses clients until ' +
      'server_login_retry has passed: see its log, and set that to 1'
  ],
  [
    /^08P01 no such database/,
    "add that database to PgBouncer's [databases], or correct its name in the URL"
  ],
  [
    /^53300 /,
    'PostgreSQL takes no more connections: allow 7 for each fleet-auth process, in ' +
      'max_connections and in any limit of the role or the database'
  ],
  [/^42501 .*for schema/, 'let its role create tables, with GRANT CREATE ON SCHEMA'],
  [/^42501 /, 'grant its role that right, or use the role that owns the fleet_auth_* tables'],
  [/^3F000 /, 'create the schema in its search_path, and GRANT USAGE, CREATE on it to its role'],
  [/^3D000 /, 'create that database, or correct its name in the URL'],
  [/^ESTANDBY /, 'point the URL at the primary, or list all hosts'],
  [/^EOUTDATED /, 'stop the old primary, and let the new one take writes'],
  [/^ERIVALS /, 'stop the one that is not meant, or take it out of the URL'],
  [/startup parameter/, 'a pooler takes no "options": use ALTER ROLE ... SET instead'],
  [/no encryption/, 'add sslmode=verify-full to the URL, or allow this machine in pg_hba.conf'],
  [/^28|authentication/, 'check the user and password in the URL, and pg_hba.conf'],
  [/certificate|SSL|TLS|channel_binding/, 'check the host name and the TLS settings in the URL']
]

/** Never quotes the error, as a driver's message can hold a row. */
export function hintFor(
  { code, message }: NodeJS.ErrnoException,
  isKeptWaiting: boolean
): string | undefined {
  if (code === 'ETIMEDOUT' && isKeptWaiting) return NO_FREE_CONNECTION
  return HINTS.find(([pattern]) => pattern.test(`${code} ${message}`))?.[1]
}
