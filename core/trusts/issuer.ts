// The rules for a trust's issuer, its keys and its CA. No error quotes what was given.
import { createPublicKey, type JsonWebKey, X509Certificate } from 'node:crypto'
import { checkText, invalidField, isRecord, plainTextProblem, type Rule } from '../api/fields.js'

export interface Jwks {
  keys: Record<string, unknown>[]
}

export const MAX_KEYS = 100
const SECRET_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv']
const PUBLIC_MEMBERS = ['kty', 'kid', 'alg', 'crv', 'n', 'e', 'x', 'y']
const CURVES: unknown[] = ['P-256', 'P-384', 'P-521', 'Ed25519']
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g

export function isHttpsUrl(text: unknown): text is string {
  if (typeof text !== 'string' || !/^https:\/\/\S+$/.test(text) || !URL.canParse(text)) return false
  const { username, password } = new URL(text)
  return username === '' && password === ''
}

/** With keys of its own, a trust only compares the issuer, which then need not be an address. */
export function checkIssuer(value: unknown, hasJwks: boolean): string {
  const problem: Rule = (issuer) => {
    if (issuer.length < 1 || issuer.length > 500) return 'must have 1 to 500 characters'
    if (issuer !== issuer.trim()) return 'must not begin or end with a space'
    if (hasJwks || (isHttpsUrl(issuer) && !/[?#]/.test(issuer))) return plainTextProblem(issuer)
    return 'must be an https:// address with no password, query or fragment, unless jwks is given'
  }
  return checkText('issuer', value, problem)
}

/** Returns the certificates alone, without the text that tools write around them. */
export function checkIssuerCa(value: unknown): string {
  const text = checkText('issuer_ca', value, (pem) =>
    pem.includes('PRIVATE KEY') ? 'must not contain a private key' : undefined
  )
  try {
    const certificates = text.match(CERTIFICATE)?.map((pem) => new X509Certificate(pem)) ?? []
    if (certificates.length > 0 && certificates.length <= 20) return certificates.join('')
  } catch {}
  throw invalidField('issuer_ca', 'must be 1 to 20 certificates in PEM')
}

function hasSecret(key: unknown): boolean {
  return isRecord(key) && SECRET_MEMBERS.some((member) => member in key)
}

function checksSignatures(key: unknown): key is Record<string, unknown> {
  if (!isRecord(key) || hasSecret(key) || (key.use ?? 'sig') !== 'sig') return false
  if (Array.isArray(key.key_ops) && !key.key_ops.includes('verify')) return false
  try {
    const details = createPublicKey({ key: key as JsonWebKey, format: 'jwk' }).asymmetricKeyDetails
    return key.kty === 'RSA' ? details!.modulusLength! >= 2048 : CURVES.includes(key.crv)
  } catch {
    return false
  }
}

/** Passes over keys of other kinds, as RFC 7517 asks, and keeps only the members that count. */
export function signingKeysIn(keys: unknown[]): Jwks {
  const trimmed = keys.filter(checksSignatures).map((key) => {
    const members = PUBLIC_MEMBERS.filter((member) => typeof key[member] === 'string')
    return Object.fromEntries(members.map((member) => [member, key[member]]))
  })
  return { keys: trimmed }
}

export function checkJwks(value: unknown): Jwks {
  const keys = isRecord(value) ? value.keys : undefined
  if (!Array.isArray(keys) || keys.length > MAX_KEYS) {
    throw invalidField('jwks', `must be an object whose "keys" lists up to ${MAX_KEYS} public keys`)
  }
  if (keys.some(hasSecret)) {
    throw invalidField('jwks', 'must hold only public keys, but has a private or a shared one')
  }
  const jwks = signingKeysIn(keys)
  if (jwks.keys.length > 0) return jwks
  const kinds = 'RSA of 2,048 bits or more, P-256, P-384, P-521 or Ed25519'
  throw invalidField('jwks', `must have a public key for signatures: ${kinds}`)
}
