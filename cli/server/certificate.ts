import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  X509Certificate
} from 'node:crypto'
import { existsSync, mkdirSync } from 'node:fs'
import { isIP } from 'node:net'
import { hostname } from 'node:os'
import { createSecureContext, type SecureContextOptions } from 'node:tls'
import { Failure } from '../failure.js'
import { createOnce, type OnGenerated } from '../first-run.js'
import type { Settings } from '../settings/index.js'
import { readTextFile } from '../text-file.js'

export interface Certificate {
  tls: SecureContextOptions
  expires: Date
}

export const OWN_CERT_FILE = 'certs/cert.pem'
const OWN_KEY_FILE = 'certs/key.pem'
/** The longest that Apple's systems accept. */
const VALID_DAYS = 825
const DAY_MS = 86_400_000
const NAME_OR_ADDRESS = /^[\w.:-]+$/
/** The tags of a subject's alternative names (RFC 5280 section 4.2.1.6). */
const DNS_NAME = 2
const IP_ADDRESS = 7

/** A host's OpenSSL settings may prefer P-384, which triples the cost of a handshake. */
const PROTOCOL: SecureContextOptions = { minVersion: 'TLSv1.2', ecdhCurve: 'X25519:P-256:P-384' }

export function loadCertificate(settings: Settings): Certificate {
  const { TLS_CERT_FILE: certFile = OWN_CERT_FILE, TLS_KEY_FILE: keyFile = OWN_KEY_FILE } = settings
  const cert = readTextFile(certFile, 'TLS_CERT_FILE')
  const key = readTextFile(keyFile, 'TLS_KEY_FILE')
  const parsed = orFail(
    () => new X509Certificate(cert),
    `TLS_CERT_FILE: ${certFile} is not a certificate: give one in PEM`
  )
  if (!parsed.checkPrivateKey(privateKeyIn(key, keyFile))) {
    throw new Failure(
      `TLS_KEY_FILE: ${keyFile} is not the key of the first certificate ` +
        `in TLS_CERT_FILE (${certFile}): give a matching pair`
    )
  }
  const tls = { ...PROTOCOL, cert, key }
  orFail(
    () => createSecureContext(tls),
    `TLS_CERT_FILE: OpenSSL refuses ${certFile}: ` +
      'check that its chain is whole, and that its key is not too weak'
  )
  return { tls, expires: new Date(parsed.validTo) }
}

/** Makes a self-signed pair, unless the settings name one or an earlier run made it. */
export async function createFirstCertificate(
  settings: Settings,
  host: string,
  onGenerated: OnGenerated = () => {}
): Promise<void> {
  if ((settings.TLS_CERT_FILE === undefined) !== (settings.TLS_KEY_FILE === undefined)) {
    throw new Failure(
      'TLS_CERT_FILE and TLS_KEY_FILE go together: set both, or neither for a self-signed pair'
    )
  }
  if (settings.TLS_CERT_FILE !== undefined || existsSync(OWN_CERT_FILE)) return
  // Made here, so that others may read the certificate.
  orFail(
    () => mkdirSync('certs', { recursive: true }),
    'TLS_CERT_FILE is not set, and certs/ cannot be created here: ' +
      'set it and TLS_KEY_FILE, or start in a folder that this user may write'
  )
  if (await createOnce(OWN_KEY_FILE, 'TLS_KEY_FILE', newKey)) onGenerated('TLS key', OWN_KEY_FILE)
  // From the key on disk, which may be that of another process starting just now.
  const key = privateKeyIn(readTextFile(OWN_KEY_FILE, 'TLS_KEY_FILE'), OWN_KEY_FILE)
  const created = await createOnce(OWN_CERT_FILE, 'TLS_CERT_FILE', () => selfSign(key, host), 0o644)
  if (created) onGenerated('TLS certificate', OWN_CERT_FILE)
}

function newKey(): string {
  return pem(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey)
}

async function selfSign(key: KeyObject, host: string): Promise<string> {
  const { generate } = await import('selfsigned')
  const candidates = new Set(['localhost', '127.0.0.1', '::1', hostname(), host])
  const names = [...candidates].filter(canBeCertified)
  const { cert } = await generate([{ name: 'commonName', value: 'fleet-auth' }], {
    keyType: 'ec',
    curve: 'P-256',
    algorithm: 'sha256',
    keyPair: {
      privateKey: pem(key),
      publicKey: createPublicKey(key).export({ type: 'spki', format: 'pem' }).toString()
    },
    // Valid since yesterday, for clients whose clock is behind.
    notBeforeDate: new Date(Date.now() - DAY_MS),
    notAfterDate: new Date(Date.now() + (VALID_DAYS - 1) * DAY_MS),
    extensions: [
      // No CA, so that a client which trusts it trusts nothing else by it.
      { name: 'basicConstraints', cA: false },
      { name: 'extKeyUsage', serverAuth: true },
      {
        name: 'subjectAltName',
        altNames: names.map((name) =>
          isIP(name) === 0 ? { type: DNS_NAME, value: name } : { type: IP_ADDRESS, ip: name }
        )
      }
    ]
  })
  return cert.trim() + '\n'
}

function canBeCertified(name: string): boolean {
  return NAME_OR_ADDRESS.test(name) && name !== '0.0.0.0' && name !== '::'
}

function pem(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString()
}

function privateKeyIn(text: string, file: string): KeyObject {
  return orFail(
    () => createPrivateKey({ key: text, passphrase: '' }),
    `TLS_KEY_FILE: ${file} is not a private key: give an unencrypted one in PEM`
  )
}

function orFail<Result>(attempt: () => Result, message: string): Result {
  try {
    return attempt()
  } catch {
    throw new Failure(message)
  }
}
