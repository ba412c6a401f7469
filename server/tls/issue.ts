// Builds and signs the X.509 certificates.
import { createPublicKey, type KeyObject, webcrypto, type X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import * as x509 from '@peculiar/x509'
import { CA_SUBJECT, digestOf, SERVER_SUBJECT } from './files.js'

export interface Authority {
  key: KeyObject
  certificate: X509Certificate
}

const DAY_MS = 86_400_000
/** The longest that Apple's systems accept. */
const SERVER_DAYS = 825
/**
 * Agents keep the CA for good, so its dates must not come from a clock that may be wrong.
 * The end is how RFC 5280 says "never".
 */
const CA_VALIDITY = {
  notBefore: new Date('2000-01-01T00:00:00Z'),
  notAfter: new Date('9999-12-31T23:59:59Z')
}
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const CRITICAL = true

/** Both certificates have the key ids and usages that strict clients, such as Python's, demand. */
export async function issueCa(key: KeyObject): Promise<string> {
  const publicKey = publicPart(key)
  const name = CA_SUBJECT + digestOf(createPublicKey(key)).toString('hex', 0, 4)
  const { keyCertSign, cRLSign } = x509.KeyUsageFlags
  const certificate = await x509.X509CertificateGenerator.create({
    ...CA_VALIDITY,
    signingKey: await signingKeyOf(key),
    signingAlgorithm: ALGORITHM,
    subject: name,
    issuer: name,
    publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, CRITICAL),
      new x509.KeyUsagesExtension(keyCertSign | cRLSign, CRITICAL),
      await x509.SubjectKeyIdentifierExtension.create(publicKey)
    ]
  })
  return `${certificate.toString('pem')}\n`
}

/** The server's certificate, and then the CA's. */
export async function issueChain(key: KeyObject, names: string[], ca: Authority): Promise<string> {
  // Valid since yesterday, for clients whose clock is behind.
  const start = Date.now() - DAY_MS
  const end = Math.min(start + SERVER_DAYS * DAY_MS, Date.parse(ca.certificate.validTo))
  const publicKey = publicPart(key)
  const certificate = await x509.X509CertificateGenerator.create({
    notBefore: new Date(start),
    notAfter: new Date(end),
    signingKey: await signingKeyOf(ca.key),
    signingAlgorithm: ALGORITHM,
    subject: SERVER_SUBJECT,
    issuer: ca.certificate.subject,
    publicKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, CRITICAL),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, CRITICAL),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(
        names.map((value) => ({ type: isIP(value) === 0 ? 'dns' : 'ip', value }))
      ),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(publicPart(ca.key))
    ]
  })
  return `${certificate.toString('pem')}\n${ca.certificate.toString()}`
}

function signingKeyOf(key: KeyObject): Promise<webcrypto.CryptoKey> {
  const der = key.export({ type: 'pkcs8', format: 'der' })
  return webcrypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign'])
}

function publicPart(key: KeyObject): x509.PublicKey {
  return new x509.PublicKey(createPublicKey(key).export({ type: 'spki', format: 'pem' }).toString())
}
