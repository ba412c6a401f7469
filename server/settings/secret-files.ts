import { readFileSync } from 'node:fs'
import type { Settings } from '../../core/options/table.js'
import { decodeStrictly, markedEncoding } from '../../core/text/encodings.js'
import { Failure, fileProblem } from '../failure.js'

const BYTE_ORDER_MARK = /^\ufeff/
const FINAL_LINE_END = /\r?\n$|\r$/

/** A setting as typed, or from the file that its `_FILE` form names. */
export function typedOrFromFile(
  settings: Settings,
  name: 'JWT_SECRET' | 'DATABASE_URL' | 'FLEET_AUTH_API_KEY'
): string | undefined {
  const fileSetting = `${name}_FILE` as const
  const typed = settings[name]
  const path = settings[fileSetting]
  if (path === undefined) return typed

  const text = readSecretFile(path, fileSetting)
  const value = text.replace(FINAL_LINE_END, '')
  // Taken as unset, it would give this replica a key or a database of its own.
  if (value.trim() === '') throw new Failure(`${fileSetting} names an empty file`)
  if (typed !== undefined && typed !== value && typed !== text) {
    throw new Failure(`${name} and ${fileSetting} differ: set only one of them`)
  }
  return typed ?? value
}

/** No message has the path, which may be the secret itself, put in the wrong setting. */
function readSecretFile(path: string, setting: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    const advice = 'give the path of a file that this user may read'
    throw new Failure(`${setting} cannot be read, because ${fileProblem(error)}: ${advice}`)
  }
  // A guessed encoding could silently give another key.
  const text = decodeStrictly(bytes, markedEncoding(bytes) ?? 'utf-8')
  if (text === undefined || text.includes('\0')) {
    throw new Failure(`${setting} names a file that is not plain text: save it as UTF-8`)
  }
  return text.replace(BYTE_ORDER_MARK, '')
}
