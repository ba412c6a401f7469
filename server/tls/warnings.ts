import { X509Certificate } from 'node:crypto'
import type { FastifyBaseLogger } from 'fastify'
import type { ServerSettings } from '../settings/index.js'
import type { Certificate } from './certificate.js'
import type { Origin } from './files.js'
import { askedNames, covers } from './names.js'

const WARN_BEFORE_EXPIRY_MS = 14 * 86_400_000

const START_AFRESH =
  'delete cert.pem and key.pem in CERTS_DIR, and any ca.pem, ' +
  'restart, and give every agent the new ca.pem'

const ADVICE: Record<Origin, string> = {
  supplied: 'replace its files, and the server picks them up',
  'self-signed': `it is self-signed, and is left alone. To move to a CA, ${START_AFRESH}`,
  'own-ca':
    "it could not be issued again. Check that CERTS_DIR is writable and has the CA's key, " +
    `or else ${START_AFRESH}`
}

export function warnAbout(
  { parsed, expires, origin, ca }: Certificate,
  server: ServerSettings,
  log: FastifyBaseLogger
): void {
  const names = expectedNames(origin, server).filter((name) => !covers(parsed, name))
  if (names.length > 0) log.warn({ names }, `the TLS certificate lacks a name: ${ADVICE[origin]}`)

  if (ca !== undefined && warnAboutCa(new X509Certificate(ca), log)) return
  if (Date.parse(parsed.validFrom) > Date.now()) {
    const message = "the TLS certificate is not valid yet: check this machine's clock"
    log.warn({ validFrom: new Date(parsed.validFrom) }, message)
  }

  const left = expires.getTime() - Date.now()
  if (left >= WARN_BEFORE_EXPIRY_MS) return
  const state = left < 0 ? 'has expired' : 'expires soon'
  log.warn({ expires }, `the TLS certificate ${state}: ${ADVICE[origin]}`)
}

/** Says whether it warned. No certificate of the server's can make up for the CA's dates. */
function warnAboutCa(ca: X509Certificate, log: FastifyBaseLogger): boolean {
  const [validFrom, expires, now] = [new Date(ca.validFrom), new Date(ca.validTo), new Date()]
  if (validFrom <= now && now <= expires) return false
  const state = now < validFrom ? 'is not valid yet' : 'has expired'
  log.warn(
    { validFrom, expires },
    `the CA ${state}: check this machine's clock, which says ${now.toISOString()}. ` +
      `If that is right, agents refuse this CA: ${START_AFRESH}`
  )
  return true
}

function expectedNames(origin: Origin, server: ServerSettings): string[] {
  if (origin !== 'supplied') return askedNames(server)
  // A user's certificate need not name the address that it listens on, nor a proxy in front.
  const serverUrl = server.trustProxy.length > 0 ? undefined : server.serverUrl
  return askedNames({ ...server, hostname: '', serverUrl })
}
