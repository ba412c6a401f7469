// The formats of password hashes: making, matching and recognising each.
import { isUtf8 } from 'node:buffer'
import { hash as digest, randomBytes, timingSafeEqual } from 'node:crypto'
import argon2 from '@node-rs/argon2'
import bcrypt from '@node-rs/bcrypt'
import type { Rule } from '../api/fields.js'
import type { Attempt } from './credentials.js'

/** OWASP's minimum. Argon2id is the library's default variant. */
const ARGON2 = { memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 }

const FAST_PREFIX = '$fleet-sha256$'
const FAST = /^\$fleet-sha256\$[\w-]{22}\$[\w-]{43}$/
const BCRYPT = /^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$/
const BCRYPT_START = /^\$2[aby]\$/
const BCRYPT_READS_BYTES = 72
const ARGON2_HASH =
  /^\$argon2(id|i|d)\$(v=(16|19)\$)?([mtp]=\d+,?){3}\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{16,}$/
const GENERATED_PASSWORD = /^fa[0-9a-f]{40}$/

const HASH_MARKS = [
  // Anywhere, so that one is caught in quotes, behind a prefix, or with its dollar signs escaped.
  /\$2[a-z]?\\?\$+\d\d|argon2(id|i|d)\\?\$/,
  /^!*\\?\$+(2[a-z]?|apr1|[1567yHPS]|gy|scrypt|sha1|md5|pbkdf2[\w-]*|fleet-\w+)\\?\$/,
  /^\{(S?SHA|S?MD5|CRYPT|PBKDF2|SCRYPT|PLAIN|NOOP)[\w.-]*\}/i,
  /^(pbkdf2[_:]|scrypt[:$]|SCRAM-SHA-\d+\$|\*[0-9A-F]{40}$)/
]

/** One check above these would hold a hashing thread for more than about a second. */
const MAX_BCRYPT_COST = 14
const MAX_ARGON2_MEMORY_KIB = 256 * 1024
const MAX_ARGON2_WORK = 4 * MAX_ARGON2_MEMORY_KIB
const MAX_ARGON2_LANES = 16

/** 160 random bits. The letters in front keep spreadsheets from reading it as a number. */
export function generatePassword(): string {
  return 'fa' + randomBytes(20).toString('hex')
}

export function looksGenerated(text: string): boolean {
  return GENERATED_PASSWORD.test(text)
}

/** A machine's own choice gets a fast hash, which is safe only for what cannot be guessed. */
export const ownPasswordProblem: Rule = (password) => {
  return looksGenerated(password) ? undefined : 'must be "fa" and 40 random lower-case hex digits'
}

/**
 * Never store this for a password that someone chose: it is safe only for one that cannot be
 * guessed.
 */
export function fastHash(password: string, salt = randomBytes(16).toString('base64url')): string {
  return `${FAST_PREFIX}${salt}$${digest('sha256', salt + password, 'base64url')}`
}

export function isFastHash(hash: string): boolean {
  return hash.startsWith(FAST_PREFIX)
}

export function matchesFastHash(hash: string, password: string): boolean {
  return sameText(hash, fastHash(password, hash.slice(FAST_PREFIX.length, hash.lastIndexOf('$'))))
}

export function sameText(one: string, other: string): boolean {
  return (
    one.length === other.length &&
    timingSafeEqual(Buffer.from(one, 'latin1'), Buffer.from(other, 'latin1'))
  )
}

export function slowHash(password: string): Promise<string> {
  return argon2.hash(password, ARGON2)
}

export function matchesSlowHash(hash: string, password: Buffer): Promise<boolean> {
  if (!hash.startsWith('$argon2')) return bcrypt.verify(password, hash)
  return isUtf8(password) ? argon2.verify(hash, password) : matchesArgon2Bytes(hash, password)
}

/**
 * False where other passwords would match as well, so that a match does not tell which is the
 * hash's own. bcrypt reads 72 bytes, and fills them by repeating a shorter password after a NUL.
 */
export function readsAllOf(hash: string, { password, passwordBytes }: Attempt): boolean {
  if (!BCRYPT_START.test(hash)) return true
  const forms = [Buffer.from(password), passwordBytes()]
  return forms.every((bytes) => bytes.length < BCRYPT_READS_BYTES && !bytes.includes(0))
}

/** The library's verify() throws on bytes that are not UTF-8, though it can hash them. */
async function matchesArgon2Bytes(hash: string, password: Buffer): Promise<boolean> {
  const [salt = '', expected = ''] = hash.split('$').slice(-2)
  const options = { ...argon2.parseOptions(hash), salt: Buffer.from(salt, 'base64') }
  return timingSafeEqual(await argon2.hashRaw(password, options), Buffer.from(expected, 'base64'))
}

/** True for an imported hash of another kind, or one weaker than ours. */
export function needsRehash(hash: string): boolean {
  if (!hash.startsWith('$argon2id$')) return !isFastHash(hash)
  const { memoryCost, timeCost } = argon2.parseOptions(hash)
  return memoryCost * timeCost < ARGON2.memoryCost * ARGON2.timeCost
}

/**
 * True where a text is meant as a hash, sound or not, and so must not be taken for a clear
 * password.
 */
export function looksLikeHash(text: string): boolean {
  return HASH_MARKS.some((mark) => mark.test(text))
}

/** Why a hash from outside cannot be used, as the end of a sentence. */
export function hashProblem(hash: string): string | undefined {
  if (isFastHash(hash)) return FAST.test(hash) ? undefined : 'is a damaged fleet-auth hash'
  if (BCRYPT_START.test(hash)) return bcryptProblem(hash)
  if (hash.startsWith('$argon2')) return argon2Problem(hash)
  return 'is an unsupported hash: only bcrypt ($2a$, $2b$, $2y$) and Argon2 can be checked'
}

function bcryptProblem(hash: string): string | undefined {
  const cost = Number(BCRYPT.exec(hash)?.[1])
  if (!(cost >= 4)) return 'is a damaged bcrypt hash'
  return cost > MAX_BCRYPT_COST
    ? `is too costly to check: bcrypt cost ${cost}, where the most is ${MAX_BCRYPT_COST}`
    : undefined
}

function argon2Problem(hash: string): string | undefined {
  const damaged = 'is a damaged Argon2 hash'
  if (!ARGON2_HASH.test(hash)) return damaged
  try {
    const { memoryCost, timeCost, parallelism } = argon2.parseOptions(hash)
    const isAffordable =
      memoryCost <= MAX_ARGON2_MEMORY_KIB &&
      memoryCost * timeCost <= MAX_ARGON2_WORK &&
      parallelism <= MAX_ARGON2_LANES
    const limits = `m=${MAX_ARGON2_MEMORY_KIB}, m*t=${MAX_ARGON2_WORK} and p=${MAX_ARGON2_LANES}`
    return isAffordable ? undefined : `is too costly to check: Argon2 may use at most ${limits}`
  } catch {
    return damaged
  }
}
