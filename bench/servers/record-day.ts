// Loaded before agent.mjs. It writes down each call, and moves the clock on while the agent waits.
import { writeFileSync } from 'node:fs'
import { ClientRequest, type IncomingMessage } from 'node:http'
import { createRequire, syncBuiltinESMExports } from 'node:module'
import type { TLSSocket } from 'node:tls'

export interface RecordedCall {
  method: 'GET' | 'POST'
  path: string
  headers: Record<string, string>
  body?: string
  status?: number
  checkEvery?: string
  wasResumed: boolean
}

interface FakeTimers {
  install: (options: object) => { now: number; next: () => void }
}

const DAY_MS = 24 * 3600_000
/** What the process holds while a call or a file is under way. */
const UNDER_WAY = /TCP|Req/
const calls: RecordedCall[] = []

const { end } = ClientRequest.prototype
ClientRequest.prototype.end = function (this: ClientRequest, body?: string) {
  const { method, path } = this as unknown as RecordedCall
  const headers = this.getHeaders() as Record<string, string>
  this.once('response', ({ statusCode: status, headers: reply, socket }: IncomingMessage) => {
    const checkEvery = reply['fleet-check-every'] as string | undefined
    const wasResumed = (socket as TLSSocket).isSessionReused()
    calls.push({ method, path, headers, body, status, checkEvery, wasResumed })
  })
  return Reflect.apply(end, this, [body])
} as typeof end

const timers = createRequire(import.meta.url)('@sinonjs/fake-timers') as FakeTimers
const began = Date.now()
const pause = setTimeout
const clock = timers.install({ now: began, toFake: ['Date', 'setTimeout', 'clearTimeout'] })
performance.now = () => clock.now - began
syncBuiltinESMExports()

function moveOn(): void {
  if (clock.now - began >= DAY_MS) {
    writeFileSync('day.json', JSON.stringify(calls))
    process.exit(0)
  }
  if (process.getActiveResourcesInfo().some((kind) => UNDER_WAY.test(kind))) {
    pause(moveOn, 1)
  } else {
    clock.next()
    setImmediate(moveOn)
  }
}
moveOn()
