// What a login compares: the name and password as sent, and an account's hashes.

/** One password of an account. */
export interface Secret {
  hash: string
  /** Generated, so a limit on guesses would only let a stranger lock its owner out. */
  unguessable: boolean
  /** When the old password of a rotation stops working, in milliseconds since 1970. */
  until?: number
}

/** A user or an admin. */
export interface Account {
  name: string
  active: boolean
  secrets: Secret[]
}

/** What logins need to know of a user. */
export interface CachedCredentials extends Account {
  agentId: string | undefined
  group: string | undefined
  /** Separated by spaces. */
  scope: string | undefined
  /** Tells this user from an earlier one of its name. */
  arrivedAt: string
  /** The trust that made it, and that trust's version which it is up to date with. */
  trust?: { id: string; version: string | null }
  /** The current password and, in a rotation, the old one. Each has its own token version. */
  secrets: Array<Secret & { tokenVersion: string }>
}

export interface Attempt {
  /** In NFC. */
  password: string
  /** As sent, which is what an imported hash was made from. */
  passwordBytes: () => Buffer
}

export interface Credentials extends Attempt {
  /** In NFC. */
  name: string
}

export function credentialsFrom(
  name: string,
  password: string,
  encoding: BufferEncoding = 'utf8'
): Credentials {
  return {
    name: name.normalize(),
    password: password.normalize(),
    passwordBytes: () => Buffer.from(password, encoding)
  }
}

export function isInForce({ until }: Secret): boolean {
  return until === undefined || Date.now() < until
}

const BASIC_HEADER = /^basic[ \t]+(.+)$/i
const BASE64 = /^[\w+/-]+=*$/
const FINAL_LINE_BREAK = /[\r\n]$/

/**
 * Names a mistake in how refused credentials were put together. It looks only at what was sent, so
 * it tells nothing of any account, and it quotes nothing.
 */
export function mistakeIn(readings: Credentials[], header = ''): string | undefined {
  if (readings.length === 0) return mistakeInHeader(header)
  const hasLineBreak = readings.some(
    ({ name, password }) => FINAL_LINE_BREAK.test(name) || FINAL_LINE_BREAK.test(password)
  )
  return hasLineBreak ? 'The name or password ends in a line break. Remove it.' : undefined
}

function mistakeInHeader(header: string): string | undefined {
  const encoded = BASIC_HEADER.exec(header)?.[1]
  if (encoded === undefined) return undefined
  if (!BASE64.test(encoded)) {
    return 'The Basic credentials are not base64. Encode name:password, on one line.'
  }
  const text = Buffer.from(encoded, 'base64').toString()
  if (FINAL_LINE_BREAK.test(text)) {
    return 'The Basic credentials end in a line break. Encode them with printf, not echo.'
  }
  if (!text.includes(':')) return 'The Basic credentials have no colon. Encode name:password.'
  return 'The Basic credentials contain a line break or another control character. Remove it.'
}
