import { isUtf8 } from 'node:buffer'
import {
  createPrivateKey,
  createPublicKey,
  hash,
  type JsonWebKey,
  type KeyObject
} from 'node:crypto'
import { isAbsent } from '../api/fields.js'
import { OptionError } from '../errors.js'
import type { Log } from '../log.js'

/** A key and the one algorithm that it may be used with. */
export interface Key {
  algorithm: 'HS512' | 'EdDSA' | 'ES256' | 'RS256'
  material: Buffer | { private?: string; public: string }
  jwk?: JsonWebKey & { kid: string }
  /** The option that gave this secret with white space around it. */
  paddedOption?: string
}

/** The first key signs. All of them check. */
export type Keys = [Key, ...Key[]]

interface KeyOptions {
  secret?: unknown
  privateKey?: unknown
  verifyKeys?: unknown[] | undefined
}

const MIN_SECRET_BYTES = 64
const MIN_RSA_BITS = 2048
const FINAL_LINE_END = /\r?\n$/

export function readKeys({ secret, privateKey, verifyKeys }: KeyOptions): Keys {
  if (!isAbsent(secret) && !isAbsent(privateKey)) {
    throw new OptionError(
      'privateKey',
      'cannot be used together with a secret: ' +
        'only one key signs, and the other may be listed for checking'
    )
  }
  if (isAbsent(secret) && isAbsent(privateKey)) {
    throw new OptionError(
      'secret',
      `is missing: give ${MIN_SECRET_BYTES} random bytes or more, or a private key`
    )
  }
  if (!Array.isArray(verifyKeys ?? [])) {
    throw new OptionError('verifyKeys', 'must be an array of secrets and PEM keys')
  }

  const signing = isAbsent(secret)
    ? readPem('privateKey', bytesOf('privateKey', privateKey), true)
    : readSecret('secret', bytesOf('secret', secret))
  const checking = (verifyKeys ?? []).map((key, index) => {
    const option = `verifyKeys[${index}]`
    const bytes = bytesOf(option, key)
    return isPem(bytes) ? readPem(option, bytes, false) : readSecret(option, bytes)
  })
  return [signing, ...checking, ...[signing, ...checking].flatMap(trimmedForms)]
}

export function warnOfPaddedSecrets(keys: Keys, log: Log): void {
  const message =
    'a secret has a line end or other white space around it, which makes it ' +
    'another key than the same secret without: remove it'
  for (const { paddedOption: option } of keys) {
    if (option !== undefined) log.warn({ option }, message)
  }
}

/** The keys of replicas that read the same secret from a file, where they are long enough. */
function trimmedForms({ algorithm, material, paddedOption }: Key): Key[] {
  if (paddedOption === undefined) return []
  const typed = material.toString()
  const forms = new Set([typed.trim(), typed.replace(FINAL_LINE_END, '')])
  return [...forms]
    .filter((form) => form !== typed && Buffer.byteLength(form) >= MIN_SECRET_BYTES)
    .map((form) => ({ algorithm, material: Buffer.from(form) }))
}

/** Raw random bytes may end in a line feed by chance. */
function isPaddedText(bytes: Buffer): boolean {
  const text = bytes.toString()
  return isUtf8(bytes) && text !== text.trim()
}

function bytesOf(option: string, value: unknown): Buffer {
  if (typeof value !== 'string' && !(value instanceof Uint8Array)) {
    throw new OptionError(option, 'must be a string or a Buffer')
  }
  return Buffer.from(value)
}

function isPem(bytes: Buffer): boolean {
  return bytes.includes('-----BEGIN ')
}

function readSecret(option: string, bytes: Buffer): Key {
  // A public key as an HMAC secret would let anyone sign.
  if (isPem(bytes)) {
    throw new OptionError(option, 'holds a PEM key: give that as the private key instead')
  }
  if (bytes.length < MIN_SECRET_BYTES) {
    throw new OptionError(
      option,
      `has ${bytes.length} bytes and needs ${MIN_SECRET_BYTES} or more: ` +
        `make one with node -p "crypto.randomBytes(64).toString('hex')"`
    )
  }
  const paddedOption = isPaddedText(bytes) ? option : undefined
  return { algorithm: 'HS512', material: bytes, paddedOption }
}

function readPem(option: string, pem: Buffer, signs: boolean): Key {
  let privateKey: KeyObject | undefined
  let publicKey: KeyObject
  try {
    // With a passphrase given, OpenSSL fails on an encrypted key instead of asking the terminal.
    privateKey =
      signs || pem.includes('PRIVATE KEY')
        ? createPrivateKey({ key: pem, passphrase: '' })
        : undefined
    publicKey = createPublicKey(privateKey ?? pem)
  } catch {
    throw new OptionError(option, `is not an unencrypted ${signs ? 'private ' : ''}key in PEM`)
  }
  const algorithm = algorithmFor(option, publicKey)
  const jwk = publicKey.export({ format: 'jwk' })
  return {
    algorithm,
    material: {
      private: signs ? privateKey?.export({ type: 'pkcs8', format: 'pem' }).toString() : undefined,
      public: publicKey.export({ type: 'spki', format: 'pem' }).toString()
    },
    jwk: { ...jwk, kid: thumbprint(jwk), alg: algorithm, use: 'sig' }
  }
}

function algorithmFor(
  option: string,
  { asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject
): Key['algorithm'] {
  if (type === 'ed25519') return 'EdDSA'
  if (type === 'ec' && details?.namedCurve === 'prime256v1') return 'ES256'
  if (type === 'rsa' && (details?.modulusLength ?? 0) >= MIN_RSA_BITS) return 'RS256'
  throw new OptionError(
    option,
    `must be an Ed25519 key, a P-256 key, or an RSA key of ${MIN_RSA_BITS} bits or more`
  )
}

/**
 * RFC 7638, so that every replica gives a key the same id. A public JWK from Node has just the
 * required members.
 */
function thumbprint(jwk: JsonWebKey): string {
  return hash('sha256', JSON.stringify(jwk, Object.keys(jwk).sort()), 'base64url')
}
