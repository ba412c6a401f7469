import { randomBytes } from 'node:crypto'

/** `fajk_` is for secret scanners. The id follows, and then 160 random bits. */
const JOIN_KEY = /^fajk_([0-9a-f]{16})_[0-9a-f]{40}$/
/** Also one that was cut short, or tidied into a host name. */
const KEY_INSIDE = /(fajk.?[0-9a-f]{16}.?)[0-9a-f]{8,}/gi
const KEY_ID = /^[0-9a-f]{16}$/

/** The id begins with the time, so that keys are listed by age. */
export function generateJoinKey(): { id: string; key: string } {
  const time = Date.now().toString(16).padStart(11, '0')
  const id = time + randomBytes(3).toString('hex').slice(1)
  return { id, key: `fajk_${id}_${randomBytes(20).toString('hex')}` }
}

/** Undefined for a text that is no join key. */
export function idOfJoinKey(key: string): string | undefined {
  return JOIN_KEY.exec(key)?.[1]
}

/** For a log or an error. The key's id stays, so that it can be revoked. */
export function withoutJoinKeys(text: string): string {
  return text.replace(KEY_INSIDE, '$1[secret]')
}

export function isKeyId(text: string): boolean {
  return KEY_ID.test(text)
}
