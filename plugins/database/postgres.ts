import { Socket } from 'node:net'
import type { Options } from '@mikro-orm/core'
import { PostgreSqlDriver } from '@mikro-orm/postgresql'
import { type ConnectionOptions, parse } from 'pg-connection-string'
import { OptionError } from '../errors.js'
import { type Backend, createOrm } from './orm.js'

const SSL_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full']

export function postgresBackend (url: string): Backend {
  const settings = readUrl(url)
  return {
    dialect: 'postgres',
    allowsManyLinks: true,
    connect () {
      const sockets = new Set<Socket>()
      const stream = (): Socket => {
        const socket = new Socket().once('close', () => sockets.delete(socket))
        sockets.add(socket)
        return socket
      }
      const connection = { ...settings, stream, keepAlive: true, keepAliveInitialDelayMillis: 30_000 }
      return {
        orm: createOrm({ driver: PostgreSqlDriver, dbName: settings.database, driverOptions: { connection } } as Options),
        sever: () => sockets.forEach((socket) => socket.destroy())
      }
    }
  }
}

/** Fills in what the URL leaves out, or the driver would take it from the host's PG* variables. */
function readUrl (url: string): Record<string, unknown> & { database: string } {
  const parsed = parseAsLibpq(url)
  if (!parsed.database) throw new OptionError('database', 'names no database: end the URL with /name')
  if (parsed.sslmode !== undefined && !SSL_MODES.includes(String(parsed.sslmode))) {
    throw new OptionError('database', `has an unknown sslmode: use one of ${SSL_MODES.join(', ')}`)
  }
  return {
    application_name: 'fleet-auth',
    ...parsed,
    database: parsed.database,
    host: parsed.host?.replace(/^\[(.*)\]$/, '$1') || 'localhost',
    port: Number(parsed.port || 5432),
    user: parsed.user || 'postgres',
    password: parsed.password || 'none',
    ssl: parsed.ssl ?? false,
    options: parsed.options || ' '
  }
}

function parseAsLibpq (url: string): ConnectionOptions {
  try {
    return parse(url, { useLibpqCompat: !/[?&]uselibpqcompat=/.test(url) })
  } catch (error) {
    // The parser's own error can quote the URL, password included.
    const { path } = error as NodeJS.ErrnoException
    if (path !== undefined) throw new OptionError('database', `names a TLS file that cannot be read: ${path}`)
    if (/sslmode=verify-ca/.test(url)) throw new OptionError('database', 'has sslmode=verify-ca, which needs sslrootcert=FILE too')
    throw new OptionError('database', 'is not a valid URL: write postgres://user:password@host:port/name, and percent-encode special characters')
  }
}
