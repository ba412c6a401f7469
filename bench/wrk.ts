import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { FOLDER, ROOT, run, type Server } from './processes.js'
import type { Request } from './requests.js'

export interface Load {
  seconds?: number
  connections?: number
  pauseMs?: number
  /** Stop after so many replies. It needs `statuses`. */
  replies?: number
  /** The statuses to expect. By default, any below 400. */
  statuses?: number[]
  script?: string
  env?: NodeJS.ProcessEnv
}

export interface Result {
  perSecond: number
  requests: number
  medianMs: number
  p99Ms: number
  seconds: number
}

/** A server, a file of requests, and perhaps something that goes on until the round ends. */
export type Work = [
  server: Server,
  file: string,
  meanwhile?: (round: Promise<unknown>) => Promise<void>
]

const SHORT_ROUNDS = { warmUps: 3, rounds: 15, seconds: 1, restMs: 0 }
/**
 * Logins are stored 2.5 seconds later, on the same core. So a round must be long enough to pay for
 * that, and the next one must wait for the rest.
 */
export const LOGIN_ROUNDS = { warmUps: 1, rounds: 7, seconds: 3, restMs: 2500 }
const SHARED_ROUNDS = { warmUps: 1, rounds: 7, seconds: 6 }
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
  const {
    seconds = SHORT_ROUNDS.seconds,
    connections = 32,
    pauseMs = 0,
    replies = 0,
    statuses = [],
    script = 'load.lua',
    env
  } = load
  const limits = ['-t1', `-c${connections}`, `-d${seconds}`, '--timeout', '60']
  const target = ['-s', join(ROOT, 'bench', script), origin]
  const forScript = [file, pauseMs, replies, ...statuses].map(String)
  const command = ['wrk', ...limits, ...target, '--', ...forScript]
  const { output, seconds: took } = await run(1, command, env)

  const figures = RESULT_LINE.exec(output)?.[1]?.split(' ').map(Number) ?? []
  const [perSecond = NaN, p99Ms = NaN, refused, broken, medianMs = NaN, requests = NaN] = figures
  const wasRefused = statuses.length === 0 && refused !== 0
  const stoppedShort = replies > 0 && perSecond !== 0
  if (broken !== 0 || wasRefused || stoppedShort) throw new Error(`wrk saw failures:\n${output}`)
  return { perSecond, requests, medianMs, p99Ms, seconds: took }
}

async function runRound([server, file, meanwhile]: Work, seconds: number): Promise<Result> {
  const running = wrk(server, file, { seconds })
  const [result] = await Promise.all([running, meanwhile?.(running)])
  return result
}

/** Measures in turn, round after round, so that the machine's moods fall on all alike. */
export async function inTurn<Name extends string>(
  works: Record<Name, Work>,
  { warmUps, rounds, seconds, restMs } = SHORT_ROUNDS
): Promise<Record<Name, number[]>> {
  const entries = Object.entries<Work>(works)
  const rates = Object.fromEntries(entries.map(([name]) => [name, [] as number[]]))
  for (let round = 1 - warmUps; round <= rounds; round++) {
    for (const [name, work] of entries) {
      const { perSecond } = await runRound(work, seconds)
      if (round > 0) rates[name]?.push(perSecond)
      await sleep(restMs)
    }
  }
  return rates as Record<Name, number[]>
}

/** A server, and what loads it for so many seconds and counts the replies. */
export type Loaded = [server: Server, load: (seconds: number) => Promise<{ requests: number }>]

function isLoaded(work: Work | Loaded): work is Loaded {
  return typeof work[1] === 'function'
}

async function perProcessorSecond(work: Work | Loaded, seconds: number): Promise<number> {
  const [server] = work
  const usedBefore = server.processorSeconds()
  const { requests } = await (isLoaded(work) ? work[1](seconds) : runRound(work, seconds))
  return requests / (server.processorSeconds() - usedBefore)
}

/**
 * Loads two servers at once, and counts requests for each second of processor that one used.
 * They share every moment, so their ratio holds on a machine whose speed changes within a round.
 */
export async function byProcessorTime(
  ours: Work | Loaded,
  theirs: Work | Loaded,
  { warmUps, rounds, seconds } = SHARED_ROUNDS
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
