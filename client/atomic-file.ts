// Writes a file whole or not at all, so that neither a reader nor a power cut finds a part of it.
import { randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { ifPossible } from './failures.js'

const DRAFT = /^\.draft-[0-9a-f]{16}$/
/** A younger draft may be one that another process is still writing. */
const ABANDONED_AFTER_MS = 60_000

export interface WriteOptions {
  /** Default: 0o600. The umask applies. */
  mode?: number
  /** Leaves an existing file alone, so processes that race all go on with the first one's text. */
  keepExisting?: boolean
  /** Sets the owner or the exact mode, before the file has its name. */
  prepare?: (descriptor: number) => void
}

/** False where an existing file was kept. It throws the system's own errors. */
export function writeAtomically(
  path: string,
  text: string | Buffer,
  options: WriteOptions = {}
): boolean {
  const { mode = 0o600, keepExisting, prepare } = options
  const temporary = `${dirname(path)}/.draft-${randomBytes(8).toString('hex')}`
  let isWritten = true
  try {
    flushAfter(fs.openSync(temporary, 'wx', mode), (descriptor) => {
      prepare?.(descriptor)
      fs.writeFileSync(descriptor, text)
    })
    // A link never replaces a file.
    if (keepExisting) fs.linkSync(temporary, path)
    else fs.renameSync(temporary, path)
  } catch (error) {
    const lostRace = (error as NodeJS.ErrnoException).syscall === 'link' && fs.existsSync(path)
    if (!lostRace) throw error
    isWritten = false
  } finally {
    ifPossible(() => fs.unlinkSync(temporary))
  }
  ifPossible(() => removeDraftsBeside(path))
  // Windows cannot flush a folder.
  ifPossible(() => flushAfter(fs.openSync(dirname(path), 'r')))
  return isWritten
}

/** A killed process leaves its draft. The age is by the disk's clock, which may be another's. */
function removeDraftsBeside(path: string): void {
  const limit = fs.lstatSync(path).mtimeMs - ABANDONED_AFTER_MS
  for (const name of fs.readdirSync(dirname(path)).filter((name) => DRAFT.test(name))) {
    const draft = join(dirname(path), name)
    ifPossible(() => fs.lstatSync(draft).mtimeMs < limit && fs.unlinkSync(draft))
  }
}

function flushAfter(descriptor: number, write?: (descriptor: number) => void): void {
  try {
    write?.(descriptor)
    fs.fsyncSync(descriptor)
  } finally {
    fs.closeSync(descriptor)
  }
}
