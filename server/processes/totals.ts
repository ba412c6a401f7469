// Adds up the metrics of several processes.
import { type Aggregator, AggregatorRegistry, Gauge, type Registry } from 'prom-client'
import { processMetrics } from '../metrics.js'
import type { Reading } from './calls.js'

/** The supervisor's idle event loop and small heap would only blur the workers' figures. */
const OF_THE_PRIMARY = /^(process|fleet_auth)_/
/** The first reading, which is the supervisor's, decides how a metric is combined. */
const NOT_SUMMED: Record<string, Aggregator> = {
  process_start_time_seconds: 'first',
  process_open_fds: 'max',
  process_max_fds: 'min'
}

export class Totals {
  readonly #supervisor: Registry
  readonly #workers = new Gauge({
    name: 'fleet_auth_workers',
    help: 'Workers that answered this scrape (up), and those that hang or are missing (down).',
    labelNames: ['state'],
    registers: []
  })
  readonly #latest = new Map<object, Reading>()
  /** What workers had counted before they ended, so that no counter falls. */
  #ofTheEnded: Reading = []

  constructor(lostLogLines: () => number) {
    this.#supervisor = processMetrics(lostLogLines)
    this.#supervisor.registerMetric(this.#workers)
  }

  countWorkers(up: number, down: number): void {
    this.#workers.set({ state: 'up' }, up)
    this.#workers.set({ state: 'down' }, down)
  }

  record(worker: object, reading: Reading): void {
    this.#latest.set(worker, reading)
  }

  retire(worker: object): void {
    const counters = this.#latest.get(worker)?.filter(({ type }) => String(type) !== 'gauge') ?? []
    this.#latest.delete(worker)
    // Each of these wraps a plain reading.
    const summed = AggregatorRegistry.aggregate([this.#ofTheEnded, counters]).getMetricsAsArray()
    this.#ofTheEnded = summed as unknown as Reading
  }

  async sum(): Promise<Registry> {
    const own = (await this.#supervisor.getMetricsAsJSON())
      .filter(({ name }) => OF_THE_PRIMARY.test(name))
      .map((metric) => ({ ...metric, aggregator: NOT_SUMMED[metric.name] ?? metric.aggregator }))
    return AggregatorRegistry.aggregate([own, ...this.#latest.values(), this.#ofTheEnded])
  }
}
