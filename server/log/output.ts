import { writeSync } from 'node:fs'

const STDOUT = 1
const STDERR = 2
const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024
const SHORTEST_RETRY_MS = 1
const LONGEST_RETRY_MS = 250
const LINE_END = '\n'

/**
 * Writes the log to standard output, and never waits for it. What a full pipe, a stopped terminal
 * or a full disk does not take is kept up to a limit. Lines beyond that are lost, and counted.
 */
export class LogOutput {
  /** Takes up memory only as far as it has been filled. */
  readonly #unwritten = Buffer.allocUnsafeSlow(MAX_UNWRITTEN_BYTES)
  #start = 0
  #end = 0
  /** Joined, to spare a system call for each login. */
  #linesOfTurn = ''
  #retry: NodeJS.Timeout | undefined
  #retryMs = SHORTEST_RETRY_MS
  /** Lines lost in the gap that is still open. */
  #gap = 0
  lostLines = 0

  /** `onGap` is called when all that came before a gap has been written. */
  constructor(private readonly onGap: (lines: number) => void) {
    stopBlocking(process.stdout)
    stopBlocking(process.stderr)
    process.on('exit', () => this.#finish())
  }

  write(line: string): void {
    if (this.#linesOfTurn === '') setImmediate(() => this.#endTurn())
    this.#linesOfTurn += line
  }

  #endTurn(): void {
    this.#keepLinesOfTurn()
    if (this.#retry === undefined) this.#writeUntilDone()
  }

  #keepLinesOfTurn(): void {
    const lines = this.#linesOfTurn
    this.#linesOfTurn = ''
    // One long gap is easier to read than many short ones.
    if (this.#gap === 0 && this.#makeRoom(Buffer.byteLength(lines))) {
      this.#end += this.#unwritten.write(lines, this.#end)
      return
    }
    const count = countLines(lines)
    this.#gap += count
    this.lostLines += count
  }

  #makeRoom(bytes: number): boolean {
    if (this.#end + bytes > MAX_UNWRITTEN_BYTES) {
      this.#unwritten.copyWithin(0, this.#start, this.#end)
      this.#end -= this.#start
      this.#start = 0
    }
    return this.#end + bytes <= MAX_UNWRITTEN_BYTES
  }

  #writeUntilDone(): void {
    this.#retry = undefined
    if (this.#tryToWrite()) {
      this.#closeGap()
      return
    }
    this.#retry = setTimeout(() => this.#writeUntilDone(), this.#retryMs)
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS)
  }

  /** True if nothing is left. */
  #tryToWrite(): boolean {
    if (this.#start < this.#end) {
      const written = writeWhatFits(STDOUT, this.#unwritten.subarray(this.#start, this.#end))
      if (written > 0) this.#retryMs = SHORTEST_RETRY_MS
      this.#start += written
    }
    if (this.#start < this.#end) return false
    this.#start = this.#end = 0
    return true
  }

  #closeGap(): void {
    const lines = this.#gap
    this.#gap = 0
    if (lines > 0) this.onGap(lines)
  }

  #finish(): void {
    this.#keepLinesOfTurn()
    this.#tryToWrite()
    const lost = this.#gap + countLines(this.#unwritten.subarray(this.#start, this.#end))
    if (lost === 0) return
    const message = `fleet-auth: standard output did not take the log's last lines: ${lost} lost\n`
    writeWhatFits(STDERR, Buffer.from(message))
  }
}

/** Node offers this only on a stream's handle. A file has none, and no reader to wait for. */
function stopBlocking(stream: NodeJS.WriteStream): void {
  const { _handle: handle } = stream as { _handle?: { setBlocking?: (blocks: boolean) => void } }
  handle?.setBlocking?.(false)
}

/** Any fault may pass: a disk gets room again, and a named pipe a new reader. */
function writeWhatFits(descriptor: number, bytes: Buffer): number {
  try {
    return writeSync(descriptor, bytes)
  } catch {
    return 0
  }
}

function countLines(text: string | Buffer): number {
  let count = 0
  for (let at = text.indexOf(LINE_END); at !== -1; at = text.indexOf(LINE_END, at + 1)) count++
  return count
}
