// Loads and checks the certificate and key that the server presents.
import type { X509Certificate } from 'node:crypto'
import { createSecureContext, type SecureContextOptions } from 'node:tls'
import { Failure } from '../failure.js'
import type { Settings } from '../settings/index.js'
import {
  certificateIn,
  orFail,
  type Origin,
  originOf,
  pairFiles,
  PEM_CERTIFICATE,
  privateKeyIn,
  read
} from './files.js'

export interface Certificate {
  tls: SecureContextOptions
  parsed: X509Certificate
  expires: Date
  origin: Origin
  /** The server's own CA, in PEM, if it signed this certificate. */
  ca: string | undefined
}

/** A machine's OpenSSL settings may prefer P-384, which triples the cost of a handshake. */
const CLASSIC_CURVES = 'X25519:P-256:P-384'

const PROTOCOL: SecureContextOptions = { minVersion: 'TLSv1.2', ecdhCurve: usableCurves() }

/** OpenSSL before 3.5 refuses a list that has the post-quantum key exchange. */
function usableCurves(): string {
  const ecdhCurve = `X25519MLKEM768:${CLASSIC_CURVES}`
  try {
    createSecureContext({ ecdhCurve })
    return ecdhCurve
  } catch {
    return CLASSIC_CURVES
  }
}

export function loadCertificate(settings: Settings): Certificate {
  const files = pairFiles(settings)
  const cert = read(files.cert)
  const key = read(files.key)
  const parsed = certificateIn(files.cert, cert)
  if (!parsed.checkPrivateKey(privateKeyIn(files.key, key))) {
    throw new Failure(
      `${files.key.setting}: ${files.key.path} is not the key of the first certificate ` +
        `in ${files.cert.setting} (${files.cert.path}): give a matching pair`
    )
  }
  const tls = { ...PROTOCOL, cert, key }
  orFail(
    () => createSecureContext(tls),
    `${files.cert.setting}: OpenSSL refuses ${files.cert.path}: ` +
      'check that its chain is whole, and that its key is not too weak'
  )
  const origin = originOf(parsed, settings)
  const issuer = origin === 'own-ca' ? cert.match(PEM_CERTIFICATE)?.[1] : undefined
  return { tls, parsed, expires: new Date(parsed.validTo), origin, ca: issuer && `${issuer}\n` }
}
