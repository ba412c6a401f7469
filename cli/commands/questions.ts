// What a command reads from standard input: a yes, or a password.
import { isUtf8 } from 'node:buffer'
import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import { Failure } from '../../server/failure.js'
import { UsageError } from '../failures.js'
import type { Io } from '../io.js'

const YES = /^y(es)?$/i
const BYTE_ORDER_MARK = /^\ufeff/
const FINAL_LINE_END = /\r?\n$/
/** Far more than a password may have. */
const MAX_INPUT_BYTES = 64 * 1024

export function hasTerminal(io: Io): boolean {
  return io.stdin.isTTY === true
}

/** Gives undefined after Ctrl-C or Ctrl-D. */
function ask(io: Io, question: string, { hidden = false } = {}): Promise<string | undefined> {
  const nowhere = new Writable({ write: (_text, _encoding, done) => done() })
  // As a terminal, readline turns the echo off and does it itself.
  const lines = createInterface({ input: io.stdin, output: nowhere, terminal: hidden })
  io.stderr.write(question)
  return new Promise((resolve) => {
    let answer: string | undefined
    lines.once('line', (line) => {
      answer = line
      lines.close()
    })
    lines.once('close', () => {
      if (hidden || answer === undefined) io.stderr.write('\n')
      resolve(answer)
    })
  })
}

export async function confirm(io: Io, statement: string): Promise<void> {
  const answer = await ask(io, `${statement}\nGo on? [y/N] `)
  if (!YES.test(answer?.trim() ?? '')) throw new Failure('nothing was changed')
}

export async function readPassword(io: Io): Promise<string> {
  const password = hasTerminal(io)
    ? await ask(io, 'Password: ', { hidden: true })
    : await readPiped(io)
  if (!password) throw new UsageError('--password-stdin was given no password')
  return password
}

async function readPiped(io: Io): Promise<string> {
  let bytes = Buffer.alloc(0)
  for await (const chunk of io.stdin) {
    bytes = Buffer.concat([bytes, chunk])
    if (bytes.length > MAX_INPUT_BYTES) throw new UsageError('the password is far too long')
  }
  if (!isUtf8(bytes)) throw new UsageError('the password is not in UTF-8')
  return bytes.toString().replace(BYTE_ORDER_MARK, '').replace(FINAL_LINE_END, '')
}
