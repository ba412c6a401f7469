// The way of every change: commit it, log it, wait until all replicas know, and announce it.
import { FleetAuthError } from '../core/errors.js'
import { withoutKeys } from '../core/joining/key-format.js'
import type { Config } from '../core/options/config.js'
import type { Change } from '../core/types.js'
import { batched } from '../core/memory/batcher.js'
import { Lease } from '../core/memory/lease.js'
import { DatabaseFeed } from '../store/change-feed.js'
import type { EntityManager } from '../store/orm.js'
import { ReplicaWait } from '../store/replica-wait.js'
import type { Actor } from '../store/writes/unit-of-work.js'
import { SharedCommits } from '../store/writes/shared-commits.js'
import {
  awaitReplication,
  commitAlone,
  type Committed,
  type Write
} from '../store/writes/transaction.js'
import { definePlugin } from './define-plugin.js'

export interface Writes {
  feed: DatabaseFeed
  lease: Lease
  replicas: ReplicaWait
  /** For a write that leaves every cache correct, such as one that adds a user. */
  commit: <Result>(by: Actor, write: Write<Result>) => Promise<Result>
  /** For every other write. It resolves once no replica answers from an older cache. */
  commitAndWait: <Result>(by: Actor, write: Write<Result>) => Promise<Result>
  /** One part of a large change, planned under the write lock. End with `waitForReplicas`. */
  commitPart: <Result>(
    by: Actor,
    plan: (em: EntityManager) => Promise<Write<Result>>
  ) => Promise<Result>
  /**
   * For a reply that rests on writes before it, as a repeat's does. Resolves once those would
   * survive a failover, and every replica knows them. Rejects if the server has changed since they
   * were read. Unless that was just now, give `replicas.failovers` as it was then.
   */
  waitForReplicas: (failoversAtReads?: number) => Promise<void>
}

export default definePlugin<Config>('writes', async (app, { outageGrace }) => {
  const { fleetDatabase: database, fleetEvents: events } = app
  const shared = new SharedCommits(database.write)
  const feed = new DatabaseFeed(database.lease)
  const lease = new Lease(feed, { graceMs: outageGrace * 1000, log: app.log })
  const replicas = new ReplicaWait(database, outageGrace > 0)
  database.onFailover(() => lease.restart())
  app.addHook('onClose', async () => lease.close())
  // Callers at the same time share one query.
  const replicated = batched(() => awaitReplication(database.write).then(() => new Map()))

  /** Timers that are due together fire in any order, so `waitForReplicas` waits for this too. */
  let partsAnnounced = Promise.resolve()

  /** In an outage, the read that would report the change may not come. */
  function forgetAtOnce({ user, key }: Change): void {
    const name = user ?? key
    if (name) lease.forget(name)
    if (user) feed.noteChangedHere(user)
  }

  function noted<Result>(committed: Committed<Result>): Committed<Result> {
    if (outageGrace > 0) committed.changes.forEach(forgetAtOnce)
    for (const { action, user, actor, address, key, batch, reason } of committed.changes) {
      const names = { user: user && withoutKeys(user), actor: withoutKeys(actor) }
      app.log.info({ action, ...names, address, key, batch, reason }, 'change')
    }
    return committed
  }

  function announce(changes: Change[]): void {
    for (const change of changes) events.emit('change', change)
  }

  async function apply<Result>(by: Actor, write: Write<Result>, revokes: boolean): Promise<Result> {
    try {
      const { result, changes } = noted(await shared.commit(by, write))
      if (revokes) await replicas.wait()
      announce(changes)
      return result
    } catch (error) {
      // "Already gone" is a promise too: the write that did it may still be waiting out its
      // lease.
      if (error instanceof FleetAuthError && error.statusCode === 404) await replicas.wait()
      throw error
    }
  }

  async function waitForReplicas(failoversAtReads = replicas.failovers): Promise<void> {
    await replicated('')
    if (replicas.failovers !== failoversAtReads) {
      const message = 'The database failed over during the call. Repeat it.'
      throw new FleetAuthError('store_unavailable', message)
    }
    await Promise.all([replicas.wait(), partsAnnounced])
  }

  app.decorate('fleetWrites', {
    feed,
    lease,
    replicas,
    waitForReplicas,
    commit: (by, write) => apply(by, write, false),
    commitAndWait: (by, write) => apply(by, write, true),
    async commitPart(by, plan) {
      const { result, changes } = noted(await commitAlone(database.write, by, plan))
      partsAnnounced = Promise.all([replicas.wait(), partsAnnounced]).then(() => announce(changes))
      return result
    }
  })
})
