// The files of a state folder: each is written whole or not at all, and outlasts a power cut.
import * as fs from 'node:fs'
import { join } from 'node:path'
import type { FleetAuthError } from '../../core/errors.js'
import { writeAtomically } from '../atomic-file.js'
import { codeOf, ifPossible, permanentError } from '../failures.js'

const HINTS: Record<string, string> = {
  ENOSPC: 'the disk is full. Free some space.',
  EDQUOT: 'the disk quota is used up. Free some space.',
  EROFS: 'the disk is read-only. Mount it for writing, or use another state folder.',
  EACCES: 'permission is denied. Run as the owner of the state folder, or use another.'
}

function diskFailure(verb: string, path: string, error: unknown): FleetAuthError {
  const code = codeOf(error)
  const hint = HINTS[code] ?? `${code}. Check the state folder, which needs hard links.`
  const isFull = code === 'ENOSPC' || code === 'EDQUOT'
  return permanentError(`Cannot ${verb} ${path}: ${hint}`, isFull ? 'store_full' : undefined)
}

export class Folder {
  constructor(readonly path: string) {}

  pathOf(name: string): string {
    return join(this.path, name)
  }

  read(name: string): string | undefined {
    try {
      return fs.readFileSync(this.pathOf(name), 'utf8')
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined
      throw diskFailure('read', this.pathOf(name), error)
    }
  }

  write(name: string, text: string, mode = 0o600): void {
    if (this.read(name) !== text) this.#save(name, text, mode, { keepExisting: false })
  }

  /** Processes that race all go on with the first one's text. */
  create(name: string, text: string): void {
    this.#save(name, text, 0o600, { keepExisting: true })
  }

  remove(name: string): void {
    ifPossible(() => fs.unlinkSync(this.pathOf(name)))
  }

  damaged(name: string, hint: string): FleetAuthError {
    return permanentError(`${this.pathOf(name)} is damaged. ${hint}`)
  }

  #save(name: string, text: string, mode: number, options: { keepExisting: boolean }): void {
    const path = this.pathOf(name)
    // Whoever could read the file still can, also after root has run the agent.
    const replaced = ifPossible(() => fs.statSync(path))
    const owner =
      replaced ??
      ifPossible(() => fs.statSync(this.pathOf('credentials'))) ??
      ifPossible(() => fs.statSync(this.path))
    function prepare(file: number): void {
      if (owner) ifPossible(() => fs.fchownSync(file, owner.uid, owner.gid))
      ifPossible(() => fs.fchmodSync(file, replaced?.mode ?? mode))
    }
    try {
      fs.mkdirSync(this.path, { recursive: true, mode: 0o700 })
      writeAtomically(path, text, { ...options, prepare })
    } catch (error) {
      throw diskFailure('write', path, error)
    }
  }
}
