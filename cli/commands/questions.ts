import { isUtf8 } from 'node:buffer'
import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import { Failure } from '../../server/failure.js'
import { UsageError } from '../failures.js'

const YES = /^y(es)?$/i
const BYTE_ORDER_MARK = /^\ufeff/
const FINAL_LINE_END = /\r?\n$/
/** Far more than a password may have. */
const MAX_INPUT_BYTES = 64 * 1024

export function hasTerminal(): boolean {
  return process.stdin.isTTY === true
}

/** Gives undefined after Ctrl-C or Ctrl-D. */
function ask(question: string, { hidden = false } = {}): Promise<string | undefined> {
  const nowhere = new Writable({ write: (_text, _encoding, done) => done() })
  // As a terminal, readline turns the echo off and does it itself.
  const lines = createInterface({ input: process.stdin, output: nowhere, terminal: hidden })
  process.stderr.write(question)
  return new Promise((resolve) => {
    let answer: string | undefined
    lines.once('line', (line) => {
      answer = line
      lines.close()
    })
    lines.once('close', () => {
      if (hidden || answer === undefined) process.stderr.write('\n')
      resolve(answer)
    })
  })
}

export async function confirm(statement: string): Promise<void> {
  const answer = await ask(`${statement}\nGo on? [y/N] `)
  if (!YES.test(answer?.trim() ?? '')) throw new Failure('nothing was changed')
}

export async function readPassword(): Promise<string> {
  const password = hasTerminal() ? await ask('Password: ', { hidden: true }) : await readPiped()
  if (!password) throw new UsageError('--password-stdin was given no password')
  return password
}

async function readPiped(): Promise<string> {
  let bytes = Buffer.alloc(0)
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk])
    if (bytes.length > MAX_INPUT_BYTES) throw new UsageError('the password is far too long')
  }
  if (!isUtf8(bytes)) throw new UsageError('the password is not in UTF-8')
  return bytes.toString().replace(BYTE_ORDER_MARK, '').replace(FINAL_LINE_END, '')
}
