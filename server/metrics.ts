import type { RequestListener } from 'node:http'
import { type Aggregator, collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client'
import type { GroupGauges } from '../core/users/counts.js'
import type { Counts } from '../host/operations.js'

export interface Measurable {
  /** The metrics that each process has of its own. */
  measure: () => Promise<Registry>
  gauges: () => Promise<GroupGauges[]>
}

/** Gives the function that sets them. A group that it is not given is no longer shown. */
function groupGauges(registry: Registry): (groups: GroupGauges[]) => void {
  const byGroup = (name: string, help: string, ...labels: string[]): Gauge =>
    new Gauge({ name, help, labelNames: ['group', ...labels], registers: [registry] })
  const active = byGroup('fleet_auth_users', 'Active users, by when they were last seen.', 'seen')
  const banned = byGroup('fleet_auth_users_banned', 'Banned users.')
  const refused = byGroup('fleet_auth_users_refused', 'Users whose latest login was refused.')
  const cloned = byGroup('fleet_auth_users_cloned', 'Users that several machines log in as.')
  return (groups) => {
    for (const gauge of [active, banned, refused, cloned]) gauge.reset()
    for (const { group, ...counts } of groups) {
      for (const [seen, count] of Object.entries(counts.seen)) active.set({ group, seen }, count)
      banned.set({ group }, counts.banned)
      refused.set({ group }, counts.refused)
      cloned.set({ group }, counts.cloned)
    }
  }
}

/** `aggregator` says how the values of several processes become one. */
function gauge(
  name: string,
  help: string,
  read: () => number,
  aggregator: Aggregator = 'sum'
): Gauge {
  return new Gauge({
    name,
    help,
    aggregator,
    registers: [],
    collect() {
      this.set(read())
    }
  })
}

/** What one process measures. One that answers no requests has no `counts`. */
export function processMetrics(lostLogLines: () => number, counts?: () => Counts): Registry {
  const registry = new Registry()
  collectDefaultMetrics({ register: registry })
  // Gauges that are named like counters, which Prometheus's own linter refuses.
  for (const kind of ['handles', 'requests', 'resources']) {
    registry.removeSingleMetric(`nodejs_active_${kind}_total`)
  }
  if (counts !== undefined) addCounts(registry, counts)
  registry.registerMetric(
    new Counter({
      name: 'fleet_auth_log_lines_lost_total',
      help: 'Log lines that were dropped, because standard output took no more.',
      registers: [],
      collect() {
        this.reset()
        this.inc(lostLogLines())
      }
    })
  )
  return registry
}

/** The hot paths only add to plain numbers, which are read here at each scrape. */
function addCounts(registry: Registry, counts: () => Counts): void {
  function byOutcome(name: string, help: string, read: () => Record<string, number>): void {
    registry.registerMetric(
      new Counter({
        name,
        help,
        labelNames: ['outcome'],
        registers: [],
        collect() {
          this.reset()
          for (const [outcome, count] of Object.entries(read())) this.inc({ outcome }, count)
        }
      })
    )
  }

  byOutcome('fleet_auth_logins_total', "Checks of agents' passwords.", () => counts().logins)
  byOutcome(
    'fleet_auth_admin_logins_total',
    "Checks of admins' passwords.",
    () => counts().adminLogins
  )
  byOutcome('fleet_auth_token_checks_total', 'Checks of tokens.', () => counts().tokenChecks)
  const gauges = [
    gauge(
      'fleet_auth_hash_queue_length',
      'Slow password hashes that are waiting.',
      () => counts().waitingHashes
    ),
    gauge(
      'fleet_auth_lease_age_seconds',
      'Time since the last good read of the changes began.',
      () => counts().leaseAgeMs / 1000,
      'max'
    ),
    gauge(
      'fleet_auth_outage_grace_active',
      '1 while the database is away and this process answers from memory.',
      () => Number(counts().isInOutageGrace),
      'max'
    )
  ]
  for (const one of gauges) registry.registerMetric(one)
}

/** Serves /metrics: what the processes measure, and what the server has only once. */
export function metricsHandler(
  service: Measurable,
  certificateExpiry: (() => Date) | undefined
): RequestListener {
  const registry = new Registry()
  if (certificateExpiry !== undefined) {
    registry.registerMetric(
      gauge(
        'fleet_auth_certificate_expiry_timestamp_seconds',
        'When the TLS certificate expires.',
        () => certificateExpiry().getTime() / 1000
      )
    )
  }
  const showGroups = groupGauges(registry)

  async function scrape(): Promise<string> {
    const [groups, measured] = await Promise.all([service.gauges(), service.measure()])
    showGroups(groups)
    return Registry.merge([measured, registry]).metrics()
  }

  return (request, response) => {
    if (request.url?.split('?', 1)[0] !== '/metrics') {
      response.writeHead(404).end('The metrics are at /metrics.\n')
    } else {
      scrape().then(
        (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
        () => response.writeHead(500).end()
      )
    }
  }
}
