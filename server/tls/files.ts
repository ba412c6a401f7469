// Where the certificates and keys are, and how each is read.
import { createHash, createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { OPTIONS } from '../../core/options/table.js'
import { Failure } from '../failure.js'
import { serverSettings, type Settings } from '../settings/index.js'
import { readTextFile } from '../text-file.js'

export interface TlsFile {
  path: string
  /** The setting to name if the file is bad. */
  setting: string
}

export const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g

export const SERVER_SUBJECT = 'CN=fleet-auth'
/** An id follows, so that a client can trust the CAs of several servers. */
export const CA_SUBJECT = 'CN=fleet-auth CA '

export function inCertsDir(settings: Settings, name: string): TlsFile {
  return { path: join(settings.CERTS_DIR ?? OPTIONS.certsDir.default, name), setting: 'CERTS_DIR' }
}

export function pairFiles(settings: Settings): { cert: TlsFile; key: TlsFile } {
  const { TLS_CERT_FILE: cert, TLS_KEY_FILE: key } = settings
  if (cert === undefined && key === undefined) {
    return { cert: inCertsDir(settings, 'cert.pem'), key: inCertsDir(settings, 'key.pem') }
  }
  if (cert === undefined || key === undefined) {
    throw new Failure(
      'TLS_CERT_FILE and TLS_KEY_FILE go together: set both, or neither for a generated pair'
    )
  }
  return {
    cert: { path: cert, setting: 'TLS_CERT_FILE' },
    key: { path: key, setting: 'TLS_KEY_FILE' }
  }
}

export function read({ path, setting }: TlsFile): string {
  return readTextFile(path, setting)
}

/** The first one, if the file has several. */
export function certificateIn(file: TlsFile, text = read(file)): X509Certificate {
  const problem = `${file.setting}: ${file.path} is not a certificate: give one in PEM`
  return orFail(() => new X509Certificate(text), problem)
}

export function privateKeyIn(file: TlsFile, text = read(file)): KeyObject {
  return orFail(
    () => createPrivateKey({ key: text, passphrase: '' }),
    `${file.setting}: ${file.path} is not a private key: give an unencrypted one in PEM`
  )
}

/** `self-signed` is what version 0.1 generated. A user may put a pair in CERTS_DIR too. */
export type Origin = 'own-ca' | 'self-signed' | 'supplied'

export function originOf({ issuer }: X509Certificate, settings: Settings): Origin {
  if (settings.TLS_CERT_FILE !== undefined) return 'supplied'
  if (issuer === SERVER_SUBJECT) return 'self-signed'
  return issuer?.startsWith(CA_SUBJECT) ? 'own-ca' : 'supplied'
}

export function digestOf(publicKey: KeyObject): Buffer {
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest()
}

/**
 * What `curl --pinnedpubkey` takes. It outlives a re-issue, which keeps the key.
 * Undefined for a certificate that the user supplied, without TLS, and before the first run.
 */
export function generatedPin(settings: Settings): string | undefined {
  if (!serverSettings(settings).tls || settings.TLS_CERT_FILE !== undefined) return undefined
  const { cert } = pairFiles(settings)
  if (!existsSync(cert.path)) return undefined
  const certificate = certificateIn(cert)
  if (originOf(certificate, settings) === 'supplied') return undefined
  return `sha256//${digestOf(certificate.publicKey).toString('base64')}`
}

export function orFail<Result>(attempt: () => Result, message: string): Result {
  try {
    return attempt()
  } catch {
    throw new Failure(message)
  }
}
