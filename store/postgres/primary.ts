// Keeps all of a process's connections on one PostgreSQL primary, and switches them together after
// a failover. An old primary may go on answering, without the bans that were made since, and only a
// new connection can find its successor. A probe is one such connection to each address in the URL.
// Every query also asks the server who it is, and timeline.ts decides which server to follow.
//
// `ask` gives no answer unless the last probe began within 30 seconds, or within one second while a
// failover is suspected. Otherwise it blocks for a probe, which waits up to 400 ms (the first,
// three seconds). A busy process probes ahead, and so never blocks. A caller must begin each
// transaction with `ask`, set its own time limit, and connect again after a FailoverError. Whoever
// caches rows must forget them when `onFailover` calls, since the new primary may never have had
// them.
import { type Answer, NOTICE_FAILOVER_MS, FailoverError, StoreFault, within } from '../driver.js'
import { type Driver, PostgresClient } from './client.js'
import {
  faultOf,
  FULL_REPORT,
  NO_SERVERS,
  observe,
  PLAIN_REPORT,
  type Report,
  serverIdOf,
  suspectsFailover,
  wasPromoted,
  withoutAddress
} from './timeline.js'
import type { PostgresTarget } from './url.js'

/** How old the last probe may be, while nothing hints at a failover. */
const CALM_PROBE_AGE_MS = 30_000
/** How long a probe waits for an address. A later answer still counts. */
const PATIENCE_MS = 400
/** At the start nothing is known, and any address may lead to the later timeline. */
const FIRST_PATIENCE_MS = 3000
/** An address that has not answered yet is spared further attempts for so long. */
const SPARE_SILENT_MS = 2000
/** While a call hangs, there is a probe so often. */
const SLOW_CALL_MS = 500
/** Longer than any call that somebody waits for. An import's queries are slow by nature. */
const MAX_PROBES_PER_CALL = 16
/** A first query reads no table, so PostgreSQL itself answers it well within this. */
const KEPT_WAITING_MS = 500

/** No such function, no right to call it, or not supported. */
const REPORT_REFUSED = /^(42883|42501|0A000|55000)$/

export class Primary {
  readonly #clients = new Set<PostgresClient>()
  readonly #listeners: Array<() => void> = []
  /** The probe's attempt that each address has yet to answer. */
  readonly #attempts = new Map<PostgresTarget, { began: number }>()
  readonly #probeClients = new Set<PostgresClient>()
  /** When each client logged in whose first query is unanswered. */
  readonly #loggedInAt = new Map<PostgresClient, number>()
  #servers = NO_SERVERS
  #reportSql = FULL_REPORT
  #probeBegan = -Infinity
  #probing: Promise<void> | undefined
  #isClosed = false

  constructor(
    private readonly driver: Driver,
    private readonly targets: PostgresTarget[]
  ) {}

  get hasFailedOver(): boolean {
    return wasPromoted(this.#servers)
  }

  get serverId(): string {
    return serverIdOf(this.#servers)
  }

  /**
   * True where a server has accepted a login, and then leaves the first query unanswered. A pooler
   * with no free connection does that, and sends no error for minutes.
   */
  get isKeptWaiting(): boolean {
    const now = performance.now()
    return [...this.#loggedInAt.values()].some((since) => now - since >= KEPT_WAITING_MS)
  }

  onFailover(listener: () => void): void {
    this.#listeners.push(listener)
  }

  /** Tries all addresses at once, so that a silent one holds up nobody. */
  async connect(closing: AbortSignal): Promise<PostgresClient> {
    if (closing.aborted) throw new StoreFault('ECLOSED', 'it is closed')
    const began = performance.now()
    const clients = this.targets.map((target) => this.#newClient(target, this.#clients))
    const dismissAll = (): void => clients.forEach((client) => client.dismiss())
    closing.addEventListener('abort', dismissAll)
    try {
      const winner = await this.#watch(Promise.any(clients.map((client) => this.#open(client))))
      for (const client of clients) if (client !== winner) client.dismiss()
      if (clients.length === 1) this.#probeBegan = Math.max(this.#probeBegan, began)
      return winner
    } catch (error) {
      throw mostTelling((error as AggregateError).errors)
    } finally {
      closing.removeEventListener('abort', dismissAll)
    }
  }

  /**
   * The first query among the statements must be the server's report, as a pooler may send each
   * transaction elsewhere. Gives the answer of the last, but only from the followed server.
   */
  async ask(
    client: PostgresClient,
    statements: (reportSql: string) => string[],
    values?: unknown[]
  ): Promise<Answer> {
    const [first, ...rest] = await this.send(client, statements(this.#reportSql), values)
    const report = first?.rows[0] as Report
    this.#meet(client, report)
    await this.#confirm()
    const fault = faultOf(this.#servers, report)
    if (fault === undefined) return rest.at(-1) ?? { rows: [], changed: 0 }
    client.sever()
    throw new FailoverError(fault.message)
  }

  /** Within a transaction that `ask` began. */
  send(client: PostgresClient, statements: string[], values?: unknown[]): Promise<Answer[]> {
    return this.#watch(client.query(statements, values))
  }

  close(): void {
    this.#isClosed = true
    for (const client of this.#probeClients) client.sever()
  }

  #newClient(target: PostgresTarget, clients: Set<PostgresClient>): PostgresClient {
    const client = new PostgresClient(this.driver, target, () => clients.delete(client))
    clients.add(client)
    return client
  }

  async #open(client: PostgresClient): Promise<PostgresClient> {
    const greeting = within(client.target.connectTimeoutMs, this.#greet(client)).finally(() => {
      // Not at once, as whoever handles a timeout asks why.
      setImmediate(() => this.#loggedInAt.delete(client))
    })
    const report = await greeting.catch((error: unknown) => {
      if (!client.wasDismissed) this.#servers = withoutAddress(this.#servers, client.target)
      client.sever()
      throw error
    })
    this.#meet(client, report)
    const fault = faultOf(this.#servers, report)
    if (fault === undefined) return client
    client.close()
    throw fault
  }

  async #greet(client: PostgresClient): Promise<Report> {
    await client.connect()
    this.#loggedInAt.set(client, performance.now())
    const [answer] = await client.query([this.#reportSql]).catch((error: NodeJS.ErrnoException) => {
      if (!REPORT_REFUSED.test(error.code ?? '')) throw error
      this.#reportSql = PLAIN_REPORT
      return client.query([PLAIN_REPORT])
    })
    return answer?.rows[0] as Report
  }

  #meet(client: PostgresClient, report: Report): void {
    const before = this.serverId
    this.#servers = observe(this.#servers, client.target, report, performance.now())
    if (before === '' || before === this.serverId) return
    const failover = new FailoverError('another server has become the primary')
    for (const other of this.#clients) if (other !== client) other.dismiss(failover)
    for (const listener of this.#listeners) listener()
  }

  /** As with the lease, a busy process probes ahead, and so never waits. */
  async #confirm(): Promise<void> {
    const isSuspect = suspectsFailover(this.#servers, performance.now())
    const allowed = isSuspect ? NOTICE_FAILOVER_MS : CALM_PROBE_AGE_MS
    while (this.#probeAge >= allowed) await this.#probe()
    if (this.#probeAge >= allowed / 2) this.#probe()
  }

  get #probeAge(): number {
    return performance.now() - this.#probeBegan
  }

  async #watch<Result>(call: Promise<Result>): Promise<Result> {
    let probes = 0
    const timer = setInterval(() => {
      if (++probes === MAX_PROBES_PER_CALL) clearInterval(timer)
      if (this.#probeAge >= SLOW_CALL_MS / 2) this.#probe()
    }, SLOW_CALL_MS).unref()
    return call.finally(() => clearInterval(timer))
  }

  #probe(): Promise<void> {
    this.#probing ??= this.#visitAll().finally(() => {
      this.#probing = undefined
    })
    return this.#probing
  }

  async #visitAll(): Promise<void> {
    const began = performance.now()
    const patience = this.#probeBegan === -Infinity ? FIRST_PATIENCE_MS : PATIENCE_MS
    const visits = this.targets.map((target) => this.#visit(target))
    await within(patience, Promise.all(visits)).catch(() => {})
    this.#probeBegan = Math.max(this.#probeBegan, began)
  }

  async #visit(target: PostgresTarget): Promise<void> {
    const attempt = { began: performance.now() }
    const earlier = this.#attempts.get(target)
    if (this.#isClosed || (earlier && attempt.began - earlier.began < SPARE_SILENT_MS)) return
    this.#attempts.set(target, attempt)
    const client = this.#newClient(target, this.#probeClients)
    await this.#open(client).catch(() => {})
    client.close()
    if (this.#attempts.get(target) === attempt) this.#attempts.delete(target)
  }
}

/** A standby's refusal, or a server that is down, may be just as it should be. */
function mostTelling(errors: NodeJS.ErrnoException[]): unknown {
  const isExpected = ({ code }: NodeJS.ErrnoException): boolean =>
    code === 'ESTANDBY' || code === 'ECONNREFUSED'
  return (
    errors.find((error) => error instanceof FailoverError) ??
    errors.find((error) => !isExpected(error)) ??
    errors.find(({ code }) => code === 'ESTANDBY') ??
    errors[0]
  )
}
