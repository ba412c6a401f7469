import { createHash } from 'node:crypto'

const MAX_LENGTH = 100
/** Two dots could lead out of a folder, where a service puts the name in a path. */
const NOT_PLAIN = /[^\w.@/:-]+|\.{2,}/g

/**
 * The name of a trust's user. A colon, which Basic auth cannot carry, becomes a tilde. A value that
 * is too long or has other characters, a tilde among them, is tidied and gets "=" and its hash.
 */
export function userNameFor(trustName: string, value: string): string {
  const plain = value.replace(NOT_PLAIN, '_')
  const name = `${trustName}/${plain.replaceAll(':', '~')}`
  if (plain === value && name.length <= MAX_LENGTH) return name
  // UTF-8 would make all lone surrogates the same.
  const hash = createHash('sha256').update(value, 'utf16le').digest('base64url').slice(0, 22)
  return `${name.slice(0, MAX_LENGTH - hash.length - 1)}=${hash}`
}
