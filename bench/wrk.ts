import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { FOLDER, ROOT, run, type Server } from './processes.js'
import { check, type Request } from './requests.js'

export interface Load {
  seconds?: number
  connections?: number
  /** Stop after so many replies. It needs `statuses`. */
  replies?: number
  /** The statuses to expect. By default, any below 400. */
  statuses?: number[]
}

export interface Result {
  perSecond: number
  requests: number
  seconds: number
}

/** A server, and a file of requests. */
export type Work = [server: Server, file: string]

/** Logins are stored 2.5 seconds later, so a round is long enough to pay for that. */
const ROUNDS = { warmUps: 2, rounds: 5, seconds: 5 }
export const SHORT_ROUNDS = { ...ROUNDS, seconds: 2 }
const RESULT_LINE = /RESULT (.*)/

function onTheWire({ method, path, headers, body }: Request): string {
  const length = body ? { 'content-length': body.length } : {}
  const fields = Object.entries({ host: 'localhost', ...headers, ...length })
  const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`)
  return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body ?? ''}`
}

/** Writes requests as wrk sends them, and gives the file's path. */
export function prepare(requests: Request[]): string {
  const file = join(FOLDER, randomUUID())
  writeFileSync(file, requests.map(onTheWire).join('\0'))
  return file
}

/** Fails on an unexpected status, a broken connection or a timeout. */
export async function wrk({ origin }: Server, file: string, load: Load = {}): Promise<Result> {
  const { seconds = 1, connections = 32, replies = 0, statuses = [] } = load
  const limits = ['-t1', `-c${connections}`, `-d${seconds}`, '--timeout', '60']
  const target = ['-s', join(ROOT, 'bench/load.lua'), origin]
  const forScript = [file, replies, ...statuses].map(String)
  const command = ['wrk', ...limits, ...target, '--', ...forScript]
  const { output, seconds: took } = await run(1, command)

  const figures = RESULT_LINE.exec(output)?.[1]?.split(' ').map(Number) ?? []
  const [perSecond = NaN, refused, broken, requests = NaN] = figures
  const wasRefused = statuses.length === 0 && refused !== 0
  const stoppedShort = replies > 0 ? perSecond !== 0 : requests === 0
  if (broken !== 0 || wasRefused || stoppedShort) throw new Error(`wrk saw failures:\n${output}`)
  return { perSecond, requests, seconds: took }
}

/** So that the server remembers each of the tokens. */
export function checkEachOnce(server: Server, tokens: string[]): Promise<Result> {
  const load = { replies: tokens.length, connections: 256, statuses: [200], seconds: 600 }
  return wrk(server, prepare(tokens.map(check)), load)
}

/** A server, and what loads it for so many seconds and counts the replies. */
export type Loaded = [server: Server, load: (seconds: number) => Promise<{ requests: number }>]

function isLoaded(work: Work | Loaded): work is Loaded {
  return typeof work[1] === 'function'
}

async function perProcessorSecond(work: Work | Loaded, seconds: number): Promise<number> {
  const [server] = work
  const usedBefore = server.processorSeconds()
  const { requests } = await (isLoaded(work) ? work[1](seconds) : wrk(server, work[1], { seconds }))
  return requests / (server.processorSeconds() - usedBefore)
}

/**
 * Loads two servers at once, and counts requests for each second of processor that one used.
 * They share every moment, so their ratio holds on a machine whose speed changes within a round.
 */
export async function byProcessorTime(
  ours: Work | Loaded,
  theirs: Work | Loaded,
  { warmUps, rounds, seconds } = ROUNDS
): Promise<[number[], number[]]> {
  const measured: Array<[number, number]> = []
  for (let round = 1 - warmUps; round <= rounds; round++) {
    const pair = await Promise.all([
      perProcessorSecond(ours, seconds),
      perProcessorSecond(theirs, seconds)
    ])
    if (round > 0) measured.push(pair)
  }
  return [measured.map(([our]) => our), measured.map(([, their]) => their)]
}
