// Writes generated keys and passwords so that a crash or a second replica cannot spoil them.
import { existsSync, mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { writeAtomically } from '../client/atomic-file.js'
import { Failure, fileProblem } from './failure.js'

/** Told of each file that this start made. */
export type OnGenerated = (what: string, file: string) => void

/**
 * Writes a file unless it exists, and says whether it did.
 * Of replicas that start together one wins, and none reads half a file.
 */
export async function createOnce(
  path: string,
  label: string,
  content: () => string | Promise<string>,
  mode = 0o600
): Promise<boolean> {
  if (existsSync(path)) return false
  const text = await content()
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    return writeAtomically(path, text, { mode, keepExisting: true })
  } catch (error) {
    if (existsSync(path)) return false
    throw cannotCreate(path, label, error)
  }
}

/** A reader gets the old file or the new one, never a part. */
export function replaceFile(path: string, label: string, text: string, mode: number): void {
  try {
    writeAtomically(path, text, { mode })
  } catch (error) {
    throw cannotCreate(path, label, error)
  }
}

function cannotCreate(path: string, label: string, error: unknown): Failure {
  const advice = 'use a place that this user may write'
  return new Failure(`${label}: cannot create ${path}, because ${fileProblem(error)}: ${advice}`)
}
