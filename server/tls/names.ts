// The hostnames that a certificate should cover, and those that it does.
import type { X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import os from 'node:os'
import type { ServerSettings } from '../settings/index.js'
import { certifiableName } from '../settings/names.js'

const NAME_TYPE = /^(DNS|IP Address):/

function certifiable(candidates: string[]): string[] {
  return [...new Set(candidates.flatMap((name) => certifiableName(name) ?? []))]
}

/** The names that the settings ask for. */
export function askedNames({ hostname, serverUrl, tlsNames }: ServerSettings): string[] {
  return certifiable([hostname, serverUrl?.hostname ?? '', ...tlsNames])
}

export function namesToCertify(server: ServerSettings): string[] {
  return certifiable(['localhost', '127.0.0.1', '::1', os.hostname(), ...askedNames(server)])
}

export function namesIn({ subjectAltName = '' }: X509Certificate): string[] {
  return certifiable(subjectAltName.split(', ').map((entry) => entry.replace(NAME_TYPE, '')))
}

export function covers(certificate: X509Certificate, name: string): boolean {
  if (namesIn(certificate).includes(name)) return true
  return isIP(name) === 0 && certificate.checkHost(name) !== undefined
}
