import type { FastifyBaseLogger } from 'fastify'
import type { ServerSettings } from '../../settings/index.js'
import type { Certificate } from './certificate.js'
import type { Origin } from './files.js'
import { askedNames, covers } from './names.js'

const WARN_BEFORE_EXPIRY_MS = 14 * 86_400_000

const START_AFRESH =
  'delete cert.pem and key.pem in CERTS_DIR, restart, and give every agent the new ca.pem'

const ADVICE: Record<Origin, string> = {
  supplied: 'replace its files, and the server picks them up',
  'self-signed': `it is self-signed, and is left alone. To move to a CA, ${START_AFRESH}`,
  'own-ca':
    "it could not be issued again. Check that CERTS_DIR is writable and has the CA's key, " +
    `or else ${START_AFRESH}`
}

export function warnAbout(
  { parsed, expires, origin }: Certificate,
  server: ServerSettings,
  log: FastifyBaseLogger
): void {
  const names = expectedNames(origin, server).filter((name) => !covers(parsed, name))
  if (names.length > 0) log.warn({ names }, `the TLS certificate lacks a name: ${ADVICE[origin]}`)

  const left = expires.getTime() - Date.now()
  if (left >= WARN_BEFORE_EXPIRY_MS) return
  const state = left < 0 ? 'has expired' : 'expires soon'
  log.warn({ expires }, `the TLS certificate ${state}: ${ADVICE[origin]}`)
}

function expectedNames(origin: Origin, server: ServerSettings): string[] {
  if (origin !== 'supplied') return askedNames(server)
  // A user's certificate need not name the address that it listens on, nor a proxy in front.
  const serverUrl = server.trustProxy.length > 0 ? undefined : server.serverUrl
  return askedNames({ ...server, host: '', serverUrl })
}
