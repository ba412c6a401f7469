// What an agent says of itself at a login. It is only shown, and decides nothing.

/** In hex digits, of an instance and of a CA's fingerprint. */
export const HASH_LENGTH = 16
export const MAX_CAS = 4
/** A longer header is ignored, so that it takes no memory. */
export const MAX_HEADER_LENGTH = 256

const HASH = `[0-9a-f]{${HASH_LENGTH}}`
const VERSION = String.raw`\d{1,9}\.\d{1,9}\.\d{1,9}(?:[-+][\w.+-]{1,40})?`
const ONLY_VERSION = new RegExp(`^${VERSION}$`)
const OUR_PRODUCT = new RegExp(`^fleet-(?:agent|join)/(${VERSION})(?: |$)`)
const INSTANCE = new RegExp(`(?:^|;) *instance=(${HASH}) *(?:;|$)`)
const CAS = new RegExp(`(?:^|;) *ca=(${HASH}(?:,${HASH}){0,${MAX_CAS - 1}}) *(?:[,;]|$)`)

export function isVersion(text: string): boolean {
  return ONLY_VERSION.test(text)
}

export function versionIn(userAgent: string): string | null {
  return OUR_PRODUCT.exec(userAgent)?.[1] ?? null
}

export function instanceIn(fleetAgent: string): string | null {
  return INSTANCE.exec(fleetAgent)?.[1] ?? null
}

/** The fingerprints, with commas between them. */
export function casIn(fleetAgent: string): string | null {
  return CAS.exec(fleetAgent)?.[1] ?? null
}
