// Tells a worker that hangs from one that is only slow.
//
// A worker sends a heartbeat from its event loop every second, as it also does between the steps of
// long work. Silence is counted in the supervisor's own ticks, not by the clock. So when both stand
// still, as in a paused VM or a stopped process group, that is one tick however long it lasts.
import { readFileSync } from 'node:fs'
import { HEARTBEAT_MS } from './calls.js'

/** Leaves ten of 30 seconds for the replacement to start. */
const SILENT_TICKS = 20
/** On an overloaded machine, a worker may spend nearly all of its silence waiting for a core. */
const OWN_SECONDS = 5
/** The unit of times in /proc. */
const USER_HZ = 100

export interface ThreadState {
  /** It is running, or waiting for a core. */
  isRunnable: boolean
  cpuSeconds: number
}

export class Watchdog {
  #timer = this.#nextTick()
  #silentTicks = 0
  /** How much of the silence it spent running or blocked, and not waiting for a core. */
  #ownSeconds = 0
  #cpuSeconds: number | undefined

  /** `onHang` is called once at most. */
  constructor(
    private readonly readThread: () => ThreadState | undefined,
    private readonly onHang: () => void
  ) {}

  reset(): void {
    this.#silentTicks = this.#ownSeconds = 0
    this.#cpuSeconds = undefined
  }

  stop(): void {
    clearTimeout(this.#timer)
  }

  #nextTick(): NodeJS.Timeout {
    return setTimeout(() => {
      if (this.#hangs()) this.onHang()
      else this.#timer = this.#nextTick()
    }, HEARTBEAT_MS).unref()
  }

  #hangs(): boolean {
    // One tick passes between any two heartbeats.
    if (++this.#silentTicks === 1) return false
    const thread = this.readThread()
    this.#ownSeconds += thread?.isRunnable
      ? thread.cpuSeconds - (this.#cpuSeconds ?? thread.cpuSeconds)
      : HEARTBEAT_MS / 1000
    this.#cpuSeconds = thread?.cpuSeconds
    return this.#silentTicks >= SILENT_TICKS && this.#ownSeconds >= OWN_SECONDS
  }
}

/** Only Linux tells. Elsewhere, silence alone decides. */
export function mainThreadOf(pid: number | undefined): ThreadState | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/task/${pid}/stat`, 'utf8')
    // After the program's name, which may hold spaces, come the state and later the two times.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    const cpuSeconds = (Number(fields[11]) + Number(fields[12])) / USER_HZ
    return { isRunnable: fields[0] === 'R', cpuSeconds }
  } catch {
    return undefined
  }
}
