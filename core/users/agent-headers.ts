// What an agent says of itself at a login. It is only shown, and decides nothing.

/** In hex digits, of an instance and of a CA's fingerprint. */
export const HASH_LENGTH = 16
export const MAX_CAS = 4
/** A longer header is ignored, so that it takes no memory. */
export const MAX_HEADER_LENGTH = 256

const HASH = new RegExp(`^[0-9a-f]{${HASH_LENGTH}}$`)
const VERSION = /^\d{1,9}\.\d{1,9}\.\d{1,9}(?:[-+][\w.+-]{1,40})?$/
const OUR_PRODUCT = /^fleet-(?:agent|join)\/(\S+)/
const INSTANCE = /(?:^|;)\s*instance=([^;]*)/
const CAS = /(?:^|;)\s*ca=([^;]*)/

export function isVersion(text: string): boolean {
  return VERSION.test(text)
}

export function versionIn(userAgent: string): string | null {
  const version = OUR_PRODUCT.exec(userAgent)?.[1] ?? ''
  return isVersion(version) ? version : null
}

export function instanceIn(fleetAgent: string): string | null {
  const instance = INSTANCE.exec(fleetAgent)?.[1]?.trim() ?? ''
  return HASH.test(instance) ? instance : null
}

/** The fingerprints, with commas between them. */
export function casIn(fleetAgent: string): string | null {
  const given = CAS.exec(fleetAgent)?.[1]?.split(',', MAX_CAS) ?? []
  const cas = given.map((ca) => ca.trim()).filter((ca) => HASH.test(ca))
  return cas.join() || null
}
