import { Failure, fileProblem } from '../server/failure.js'

// Each write reports its own failure.
process.stdout.on('error', () => {})

/** False where the reader has left, as after `| head`, which is worth no message. */
export async function print(text: string): Promise<boolean> {
  const error = await new Promise<NodeJS.ErrnoException | null | undefined>((resolve) =>
    process.stdout.write(text, resolve)
  )
  if (!error) return true
  if (error.code === 'EPIPE') return false
  throw new Failure(`the result could not be printed (${fileProblem(error)}). Any change stands.`)
}
