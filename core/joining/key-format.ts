// The form of join keys and of API keys: a prefix for secret scanners, an id, and 160 random bits.
import { randomBytes } from 'node:crypto'

const JOIN_KEY_PREFIX = 'fajk_'
export const API_KEY_PREFIX = 'faak_'

const AFTER_PREFIX = /^([0-9a-f]{16})_[0-9a-f]{40}$/
/** Also one that was cut short, or tidied into a hostname. */
const KEY_INSIDE = /(fa[ja]k.?[0-9a-f]{16}.?)[0-9a-f]{8,}/gi
const KEY_ID = /^[0-9a-f]{16}$/

/** The id begins with the time, so that keys are listed by age. */
function generateKey(prefix: string): { id: string; key: string } {
  const time = Date.now().toString(16).padStart(11, '0')
  const id = time + randomBytes(3).toString('hex').slice(1)
  return { id, key: `${prefix}${id}_${randomBytes(20).toString('hex')}` }
}

function idOf(prefix: string, key: string): string | undefined {
  return key.startsWith(prefix) ? AFTER_PREFIX.exec(key.slice(prefix.length))?.[1] : undefined
}

export function generateJoinKey(): { id: string; key: string } {
  return generateKey(JOIN_KEY_PREFIX)
}

export function generateApiKey(): { id: string; key: string } {
  return generateKey(API_KEY_PREFIX)
}

/** Undefined for a text that is no join key. */
export function idOfJoinKey(key: string): string | undefined {
  return idOf(JOIN_KEY_PREFIX, key)
}

/** Undefined for a text that is no API key. */
export function idOfApiKey(key: string): string | undefined {
  return idOf(API_KEY_PREFIX, key)
}

/** For a log or an error. The key's id stays, so that it can be revoked. */
export function withoutKeys(text: string): string {
  return text.replace(KEY_INSIDE, '$1[secret]')
}

export function isKeyId(text: string): boolean {
  return KEY_ID.test(text)
}
