import { createReadStream, statSync } from 'node:fs'
import { Failure } from '../../server/failure.js'
import { unreadable } from '../../server/text-file.js'
import type { Io } from '../io.js'
import { MAX_BYTES, tooManyBytes } from './limits.js'

export function labelOf(file: string): string {
  return file === '-' ? 'standard input' : file
}

/** The bytes of a file, or of standard input for "-". Reading stops at the limit. */
export async function readInput(io: Io, file: string): Promise<Buffer> {
  try {
    if (file !== '-' && statSync(file).size > MAX_BYTES) throw tooManyBytes(file)
    const stream: AsyncIterable<Buffer> = file === '-' ? io.stdin : createReadStream(file)
    const chunks: Buffer[] = []
    // A pipe tells no size, even where it has a path.
    let size = 0
    for await (const chunk of stream) {
      size += chunk.length
      if (size > MAX_BYTES) throw tooManyBytes(labelOf(file))
      chunks.push(chunk)
    }
    return Buffer.concat(chunks)
  } catch (error) {
    throw error instanceof Failure ? error : unreadable(labelOf(file), 'import', error)
  }
}
