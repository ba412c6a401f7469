import { OptionError } from '../../core/errors.js'
import { checkParameters, type Parameters } from './parameters.js'
import { modeOf, tlsFor } from './tls.js'

/** One of the addresses that a URL lists. */
export interface PostgresTarget {
  /** For the driver. Each has a value, or the driver would take it from a PG* variable. */
  settings: Record<string, unknown>
  /** The name that its certificate must have, where `checksHostname`. */
  hostname: string
  checksHostname: boolean
  options: string | undefined
  channelBinding: 'disable' | 'prefer' | 'require'
  connectTimeoutMs: number
}

/** A database may need to wake up. This is below the ten seconds that Fastify gives a plugin. */
const CONNECT_TIMEOUT_SECONDS = 8
const MAX_CONNECT_TIMEOUT_SECONDS = 600

const URL_PARTS =
  /^\w+:\/\/(?:(?<login>[^/?#]*)@)?(?<hosts>[^/?#]*)\/?(?<path>[^?#]*)\??(?<query>[^#]*)$/
const HOST_AND_PORT = /^(?:\[(?<ipv6>[^\]]+)\]|(?<name>[^:]*))(?::(?<port>\d*))?$/

/** Reads a URL as libpq does. An error never quotes it, as it holds a password. */
export function readPostgresUrl(url: string): PostgresTarget[] {
  const parameters = parametersOf(url)
  checkParameters(parameters)
  const database = parameters.get('dbname')
  if (!database) throw new OptionError('database', 'names no database: end the URL with /name')

  const listOf = (name: string): string[] => parameters.get(name)?.split(',') ?? []
  const [names, addresses, ports] = [listOf('host'), listOf('hostaddr'), listOf('port')]
  return Array.from({ length: Math.max(names.length, addresses.length) }, (_, index) => {
    const host = addresses[index] || names[index] || 'localhost'
    const isSocket = host.startsWith('/')
    const hostname = names[index] || host
    const ssl = !isSocket && tlsFor(parameters, hostname)
    const binding = parameters.get('channel_binding')
    const settings = {
      host,
      port: portOf(ports.length === 1 ? ports[0] : ports[index]),
      database,
      user: parameters.get('user') || 'postgres',
      password: parameters.get('password') || 'none',
      application_name: parameters.get('application_name') || 'fleet-auth',
      ssl
    }
    return {
      settings,
      hostname,
      checksHostname: Boolean(ssl) && modeOf(parameters) === 'verify-full',
      options: parameters.get('options') || undefined,
      channelBinding: binding === 'require' || (binding === 'prefer' && ssl) ? binding : 'disable',
      connectTimeoutMs: connectTimeoutOf(parameters.get('connect_timeout')) * 1000
    }
  })
}

/** All parts of the URL, under libpq's names. The query wins over the rest. */
function parametersOf(url: string): Parameters {
  const parts = URL_PARTS.exec(url)?.groups
  if (parts === undefined) throw notAUrl()
  const { login = '', hosts = '', path = '', query = '' } = parts
  const [user = '', ...password] = login.split(':')
  const addresses = hosts.split(',').map((address) => {
    const { ipv6, name, port = '' } = HOST_AND_PORT.exec(address)?.groups ?? {}
    const host = ipv6 ?? name
    if (host === undefined) throw notAUrl()
    return { host: decode(host), port }
  })
  return new Map([
    ['user', decode(user)],
    ['password', decode(password.join(':'))],
    ['host', addresses.map(({ host }) => host).join()],
    ['port', addresses.map(({ port }) => port).join()],
    ['dbname', decode(path)],
    ...query.split('&').filter(Boolean).map(parameterOf)
  ])
}

/** A plus is a plus. Only in `options`, where libpq has no use for one, it may be a space. */
function parameterOf(pair: string): [name: string, value: string] {
  const [name = '', ...rest] = pair.split('=')
  const value = rest.join('=')
  return [decode(name), decode(name === 'options' ? value.replaceAll('+', ' ') : value)]
}

/** A percent sign that begins no escape stands for itself. */
export function decode(text: string): string {
  try {
    return decodeURIComponent(text.replace(/%(?![0-9a-f]{2})/gi, '%25'))
  } catch {
    throw notAUrl()
  }
}

function portOf(text: string | undefined): number {
  const port = Number(text || 5432)
  if (!Number.isInteger(port) || port < 1 || port > 65535) throw notAUrl()
  return port
}

/** To libpq 0 means no limit, with which one silent attempt would block a connection for ever. */
function connectTimeoutOf(text: string | undefined): number {
  const seconds = Number(text)
  return seconds >= 1 ? Math.min(seconds, MAX_CONNECT_TIMEOUT_SECONDS) : CONNECT_TIMEOUT_SECONDS
}

function notAUrl(): OptionError {
  return new OptionError(
    'database',
    'is not a valid URL: write ' +
      'postgres://user:password@host:port/name, and percent-encode special characters'
  )
}
