// Several workers on one port, which look like one service to the rest of the server.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Registry } from 'prom-client'
import type { FleetAuthOptions } from '../../core/options/table.js'
import type { GroupGauges } from '../../core/users/counts.js'
import { within } from '../../store/driver.js'
import { type Endpoint, Listener } from '../listener/index.js'
import type { ServerLog } from '../log/index.js'
import { problemIn } from '../reload.js'
import type { Reloadable, Service } from '../service.js'
import { serverSettings, type Settings } from '../settings/index.js'
import type { Address } from './calls.js'
import { Totals } from './totals.js'
import { Worker } from './worker.js'

const SHORTEST_PAUSE_MS = 500
const LONGEST_PAUSE_MS = 15_000
/** A worker that served this long is replaced at once. */
const STEADY_MS = 30_000
/** Each is a second more than a worker itself waits for the database. */
const READING_MS = 3000
const GAUGES_MS = 6000
const TICKET_KEY_BYTES = 48

export class Pool implements Service {
  readonly #workers = new Set<Worker>()
  /** Those that have been told to listen, the oldest first. */
  readonly #serving = new Set<Worker>()
  /** Those that gave no reading in time when they were last asked. */
  readonly #silent = new WeakSet<Worker>()
  /** Those that were killed for hanging. */
  readonly #hung = new WeakSet<Worker>()
  readonly #totals: Totals
  /** Kept for replacements, since the files may have changed with no reload. */
  readonly #current: Reloadable = {}
  /** Those of the start. If one of them ends before it listens, the start fails. */
  #founders: Worker[] = []
  #address!: Address
  #isClosing = false

  private constructor(
    private readonly settings: Settings,
    private readonly options: FleetAuthOptions,
    private readonly serverLog: ServerLog
  ) {
    this.#totals = new Totals(serverLog.lostLines)
    // A worker leaves by itself when the supervisor has gone, but not one that hangs.
    process.on('exit', () => this.#workers.forEach((worker) => worker.kill()))
  }

  static async open(
    settings: Settings,
    options: FleetAuthOptions,
    serverLog: ServerLog
  ): Promise<Pool> {
    const pool = new Pool(settings, options, serverLog)
    const count = serverSettings(settings).processes
    pool.#founders = Array.from({ length: count }, () => pool.#fork())
    const [first, ...others] = pool.#founders
    try {
      // It migrates the database, and finds a bad setting, alone.
      await first?.call('open', settings, options, true)
      await Promise.all(others.map((worker) => worker.call('open', settings, options, false)))
      return pool
    } catch (error) {
      await pool.close()
      throw error
    }
  }

  /** All begin together, or the first would get every connection that was waiting for the start. */
  async listen(endpoint: Endpoint): Promise<number> {
    const { hostname, names, tls } = endpoint
    this.#address = { hostname, names, port: await settledPort(endpoint) }
    this.update({ tls })
    await Promise.all(this.#founders.map((worker) => this.#putToWork(worker)))
    for (const worker of this.#founders) this.#keepReplacing(worker)
    return this.#address.port
  }

  update(given: Reloadable): void {
    // With the same keys, a worker resumes a TLS session that another began.
    const ticketKeys = randomBytes(TICKET_KEY_BYTES)
    const changes = given.tls ? { ...given, tls: { ...given.tls, ticketKeys } } : given
    Object.assign(this.#current, changes)
    // One that cannot follow must not go on with what is out of date.
    for (const worker of this.#serving) worker.call('update', changes).catch(() => worker.kill())
  }

  async measure(): Promise<Registry> {
    const answers = await Promise.all([...this.#serving].map((worker) => this.#read(worker)))
    const up = answers.filter(Boolean).length
    this.#totals.countWorkers(up, this.#founders.length - up)
    return this.#totals.sum()
  }

  /** Always from the same worker, which remembers its count of the fleet. */
  async gauges(): Promise<GroupGauges[]> {
    const worker = [...this.#serving].find((one) => !this.#silent.has(one))
    return worker === undefined ? [] : within(GAUGES_MS, worker.call('gauges')).catch(() => [])
  }

  async close(): Promise<void> {
    this.#isClosing = true
    await Promise.all([...this.#workers].map((worker) => worker.stop()))
  }

  #fork(): Worker {
    const worker = new Worker(this.serverLog.passOn, () => {
      this.serverLog.log.error({ worker: worker.pid }, 'process hangs, so it is killed')
      this.#hung.add(worker)
      // Nothing gentler would reach it, and it may hold the database's write lock.
      worker.kill()
    })
    this.#workers.add(worker)
    worker.ended.then(() => {
      this.#workers.delete(worker)
      this.#serving.delete(worker)
      this.#totals.retire(worker)
    })
    return worker
  }

  #putToWork(worker: Worker): Promise<void> {
    this.#serving.add(worker)
    return worker.call('listen', this.#address, this.#current)
  }

  async #keepReplacing(first: Worker): Promise<void> {
    let worker = first
    let pauseMs = 0
    while (true) {
      const began = performance.now()
      const how = await worker.ended
      if (this.#isClosing) return
      // To notice a hang has taken longer than any pause.
      if (performance.now() - began >= STEADY_MS || this.#hung.has(worker)) pauseMs = 0
      this.serverLog.log.error({ worker: worker.pid, how, pauseMs }, 'process ended')
      await sleep(pauseMs, undefined, { ref: false })
      if (this.#isClosing) return
      pauseMs = Math.min(Math.max(2 * pauseMs, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS)
      worker = this.#fork()
      await this.#startReplacement(worker)
    }
  }

  async #startReplacement(worker: Worker): Promise<void> {
    const { log } = this.serverLog
    try {
      await worker.call('open', this.settings, this.options, false)
      if (this.#isClosing) return
      await this.#putToWork(worker)
      log.info({ worker: worker.pid }, 'process replaced')
    } catch (error) {
      if (this.#isClosing) return
      log.error({ worker: worker.pid, problem: problemIn(error) }, 'process not replaced')
      worker.kill()
    }
  }

  /** Says whether the worker answered. If not, its last reading is kept. */
  async #read(worker: Worker): Promise<boolean> {
    try {
      this.#totals.record(worker, await within(READING_MS, worker.call('measure')))
      this.#silent.delete(worker)
      return true
    } catch {
      const { log } = this.serverLog
      if (!this.#silent.has(worker)) log.warn({ worker: worker.pid }, 'process does not answer')
      this.#silent.add(worker)
      return false
    }
  }
}

/** Port 0 is chosen once, or it would change whenever all workers had ended at the same time. */
async function settledPort(endpoint: Endpoint): Promise<number> {
  if (endpoint.port !== 0) return endpoint.port
  const trial = await Listener.open(endpoint, (_request, response) => response.destroy())
  await trial.close(0)
  return trial.port
}
