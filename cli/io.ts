// What a command has of its process, and how it writes there.
import type { Readable, Writable } from 'node:stream'
import { Failure, fileProblem } from '../server/failure.js'

export interface Io {
  stdin: Readable & { isTTY?: boolean }
  stdout: Writable
  stderr: Writable & { isTTY?: boolean }
  env: NodeJS.ProcessEnv
}

/** False where the reader has left, as after `| head`, which is worth no message. */
export async function print({ stdout }: Io, text: string): Promise<boolean> {
  const error = await new Promise<NodeJS.ErrnoException | null | undefined>((resolve) =>
    stdout.write(text, resolve)
  )
  if (!error) return true
  if (error.code === 'EPIPE') return false
  throw new Failure(`the result could not be printed (${fileProblem(error)}). Any change stands.`)
}

/** For a person to read, apart from the result. */
export function tell({ stderr }: Io, message: string): void {
  stderr.write(`${message}\n`)
}
