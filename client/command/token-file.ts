import { execFileSync } from 'node:child_process'
import { fchmodSync, fchownSync, readFileSync } from 'node:fs'
import { lstat, readFile } from 'node:fs/promises'
import { writeAtomically } from '../atomic-file.js'
import { badOption, codeOf, permanentError } from '../failures.js'

export interface Owner {
  /** -1 leaves it as it is. */
  uid: number
  gid: number
}

export interface TokenFile {
  path: string
  mode: number
  owner?: Owner
}

const NOT_ROOT = 'this account may not give it that --owner. Run as root, or leave that out.'
const HINTS: Record<string, string> = {
  ENOENT: 'its folder is missing. Create it.',
  EISDIR: 'it is a folder. Give --token-file the name of a file.',
  EBUSY: 'it is a mount point, which cannot be replaced. Mount its folder instead.',
  EACCES: 'permission is denied. Let this account write in its folder.',
  EROFS: 'the disk is read-only. Put --token-file elsewhere, such as under /run.',
  ENOSPC: 'the disk is full. Free some space, or put --token-file under /run.'
}

/** getent also knows the accounts of a directory service, but not every system has it. */
function accountsIn(database: string, name: string): string {
  try {
    return execFileSync('getent', [database, '--', name], { encoding: 'utf8', stdio: 'pipe' })
  } catch {
    return readFileSync(`/etc/${database}`, 'utf8')
  }
}

function idOf(name: string, database: 'passwd' | 'group'): number {
  if (name === '') return -1
  if (/^\d{1,9}$/.test(name)) return Number(name)
  const accounts = accountsIn(database, name).split('\n')
  const id = accounts.find((line) => line.startsWith(`${name}:`))?.split(':')[2]
  if (id !== undefined) return Number(id)
  const kind = database === 'passwd' ? 'user' : 'group'
  throw badOption(`--owner names a ${kind} that this machine lacks. Create it, or give its id.`)
}

/** From `user:group`, `user` or `:group`, by name or by number. */
export function ownerNamed(text: string): Owner {
  const [user = '', group = '', ...rest] = text.split(':')
  if (rest.length > 0 || user + group === '') throw badOption('--owner must be user:group.')
  return { uid: idOf(user, 'passwd'), gid: idOf(group, 'group') }
}

export async function holdsToken({ path }: TokenFile, token: string): Promise<boolean> {
  const file = await lstat(path).catch(() => undefined)
  if (!file?.isFile() || file.size !== token.length) return false
  // An account that may give a file to another --owner need not be allowed to read it afterwards.
  return readFile(path, 'utf8').then(
    (text) => text === token,
    (error) => codeOf(error) === 'EACCES'
  )
}

/** A reader never sees half a token, or a file with another mode or owner than was asked for. */
export function writeToken({ path, mode, owner }: TokenFile, token: string): void {
  function prepare(file: number): void {
    fchmodSync(file, mode)
    if (owner) fchownSync(file, owner.uid, owner.gid)
  }
  try {
    writeAtomically(path, token, { prepare })
  } catch (error) {
    const isOwnerRefused = (error as NodeJS.ErrnoException).syscall === 'fchown'
    const hint = isOwnerRefused ? NOT_ROOT : HINTS[codeOf(error)]
    throw permanentError(`Cannot write ${path}: ${hint ?? `${codeOf(error)}. Check --token-file.`}`)
  }
}
