// What other systems keep in a password column. Taken for a clear password, such a value would
// let in whoever has seen the file, or knows the marker.

/** No password is longer, and the patterns are slow on a long text. */
const MAX_LENGTH = 2048

const HEX = '(?:[0-9a-f]{8}){4,16}'
const BASE64 = '(?:[\\w+/-]{22}==|[\\w+/-]{27}=|[\\w+/-]{43}=|[\\w+/-]{86}==)'
const ALGORITHM =
  '(?:md[245]|s?sha(?:-?(?:1|224|256|384|512)|3-?\\d{3})?|ripemd-?160|whirlpool|' +
  'blake2[bs]?|ntlm|pbkdf2|[bs]?crypt|yescrypt|argon2(?:id|i|d)?|hmac)'

/** MD5, SHA-1 and the SHA-2 family. */
const HEX_DIGEST_LENGTHS = [32, 40, 56, 64, 96, 128]
const ONLY_HEX = /^[0-9a-f]+$/i
const BASE64_DIGEST = new RegExp(`^${BASE64}$`)
const DIGIT_OR_PADDING = /\d|=$/
const ENCODED_BYTES = /^[\w+/.-]{20,}={0,2}$/

const HASH_SHAPES = Object.values({
  // Django, Werkzeug, Mosquitto and many others: sha1$salt$digest, sha256:digest.
  namedAlgorithm: new RegExp(
    `^[!*$:]?(?:unsalted_)?${ALGORITHM}(?:[_-]\\w+){0,3}[$:](?:.*[$:])?[\\w+/.=-]{13,}$`,
    'i'
  ),
  namedDigest: new RegExp(`^${ALGORITHM}[=_ |-]?(?:${HEX}|${BASE64})$`, 'i'),
  modularCrypt: /^[!*]*U?\$[\w-]{1,24}(?:,[\w=,]+)?\$(?:.*\$)?[\w+/.=-]{20,}\$?$/,
  mysqlSha2: /^\$A\$\d{3}\$/,
  drupal: /^U\$[SPH]\$/,
  // LDAP, Dovecot, Spring and Atlassian.
  schemeInBraces: /^\{[a-z][\w.@-]{1,39}\}(?:\{.*\})?[\w+/.=$,:-]{16,}$/i,
  mediaWiki: /^:[AB]:.*[0-9a-f]{32}$/,
  digestThenSalt: new RegExp(`^${HEX}[:$]\\S+$`, 'i'),
  saltThenDigest: new RegExp(`^\\S+[:$]${HEX}$`, 'i'),
  base64WithSalt: new RegExp(`^\\S{4,}[:$|]${BASE64}$|^${BASE64}[:$|]\\S{4,}$`),
  lockedDigest: new RegExp(`^[!*]+${HEX}$`, 'i'),
  postgresBytes: new RegExp(`^\\\\x${HEX}$`, 'i'),
  sqlServer: /^0x0[12]00(?:[0-9a-f]{48}|[0-9a-f]{88}|[0-9a-f]{136})$/i,
  oracle: /^(?:S:[0-9A-F]{60}|T:[0-9A-F]{160})/,
  aspNetIdentity: /^AQAAAA[A-Za-z0-9+/]{70,}={0,2}$/,
  grub: /^grub\.pbkdf2\./
})

const MARKER_WORD =
  '(?:locked|disabled|blocked|inactive|expired|deleted|invalid|unusable|' +
  'no[ _-]?(?:login|password)|not[ _-]?set|redacted|hidden|masked|filtered|encrypted|' +
  'null|undefined)'

const LOCK_MARKERS = Object.values({
  unix: /^(?:[!*]+|x|NP|\*(?:LK|NP|AL|LOCKED)\*.*)$/,
  django: /^![A-Za-z0-9]{40}$/,
  mysql: /THISISNOTAVALIDPASSWORD|THISISACOMBINATIONOFINVALIDSALT/,
  samba: /^NO PASSWORDX+$/,
  word: new RegExp(`^[!*#_<[({-]*(?:account[ _-]?)?${MARKER_WORD}[!*#_>\\])}-]*$`, 'i')
})

export function isForeignHash(text: string): boolean {
  return text.length <= MAX_LENGTH && HASH_SHAPES.some((shape) => shape.test(text))
}

export function isLockMarker(text: string): boolean {
  return LOCK_MARKERS.some((marker) => marker.test(text))
}

/** People also generate passwords of this shape, so alone it proves nothing. */
export function mayBeDigest(text: string): boolean {
  const isHexDigest = HEX_DIGEST_LENGTHS.includes(text.length) && ONLY_HEX.test(text)
  return isHexDigest || BASE64_DIGEST.test(text)
}

/** Beside a salt, hex or Base64 of any length is a digest. */
export function isEncodedBytes(text: string): boolean {
  return ENCODED_BYTES.test(text) && DIGIT_OR_PADDING.test(text)
}
