import { HASH_LENGTH, MAX_CAS } from '../../core/users/agent-headers.js'
import { Failure } from '../../server/failure.js'
import { isCa, readCaFile } from '../../server/tls/next-ca.js'

const FLAG = '--without-ca'

/** The CAs of a PEM file, as the filter `without_ca` takes them. */
export function fingerprintsIn(path: string): string {
  const cas = readCaFile(path, FLAG).certificates.filter(isCa)
  const fingerprints = new Set(
    cas.map(({ fingerprint256 }) => fingerprint256.replaceAll(':', '').slice(0, HASH_LENGTH))
  )
  if (fingerprints.size > MAX_CAS) {
    throw new Failure(
      `${FLAG}: ${path} has ${fingerprints.size} CAs, and an agent reports at most ${MAX_CAS}: ` +
        'give a file with only the next CA'
    )
  }
  return [...fingerprints].join()
}
