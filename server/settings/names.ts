// Reads the hostnames, addresses and URL in HOST, TLS_NAMES and SERVER_URL.
import { isIP, isIPv4, isIPv6 } from 'node:net'
import { domainToASCII } from 'node:url'
import { Failure } from '../failure.js'

const IN_BRACKETS = /^\[(.*)\]$/
const FINAL_DOT = /\.$/
const URL_SYNTAX = /[\s/\\?#@:%]/
const DNS_NAME = /^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*$/
const MAX_NAME_LENGTH = 253
const SCHEME_AND_HOST = /^https?:\/\/[^/]/i

export function isEveryAddress(hostname: string): boolean {
  return ['0.0.0.0', '::'].includes(canonicalName(hostname) ?? '')
}

/** An IPv6 address may be typed as it is written in a URL. */
export function withoutBrackets(hostname: string): string {
  return hostname.replace(IN_BRACKETS, '$1')
}

/** The one spelling of a DNS name or an IP address. Undefined for what is neither. */
function canonicalName(text: string): string | undefined {
  const bare = withoutBrackets(text)
  if (isIPv4(bare)) return bare
  if (isIPv6(bare)) return URL.parse(`https://[${bare}]`)?.hostname.slice(1, -1)
  if (URL_SYNTAX.test(text)) return undefined
  const name = domainToASCII(text).replace(FINAL_DOT, '')
  // A URL's parser would read a mistyped "10.0.1" as the address 10.0.0.1.
  const isName = DNS_NAME.test(name) && name.length <= MAX_NAME_LENGTH && isIP(name) === 0
  return isName ? name : undefined
}

/** As `canonicalName`, but only for what a client can connect to. */
export function certifiableName(text: string): string | undefined {
  return isEveryAddress(text) ? undefined : canonicalName(text)
}

export function tlsNameIn(text: string): string {
  const name = certifiableName(text)
  if (name !== undefined) return name
  // A URL may hold a password.
  const entry = text.includes('@') ? 'an entry with an @' : JSON.stringify(text)
  throw new Failure(
    `TLS_NAMES has ${entry}: list the names or addresses that agents use, ` +
      'with no scheme or port, such as auth.example.com,192.0.2.7'
  )
}

/** No message quotes the value, which may hold a password. */
export function serverUrlIn(text: string, tls: boolean): URL {
  const url = SCHEME_AND_HOST.test(text) ? URL.parse(text) : null
  if (url === null || url.hostname.includes('*') || certifiableName(url.hostname) === undefined) {
    throw new Failure(
      'SERVER_URL must be the address that agents use, such as https://auth.example.com:4003'
    )
  }
  if (url.href !== url.origin + url.pathname) {
    throw new Failure('SERVER_URL may have a path, but no user, password, query or fragment')
  }
  if (tls && url.protocol !== 'https:') {
    throw new Failure('SERVER_URL must begin with https://, because the server speaks TLS')
  }
  return url
}
