// Deletes the users of join keys and trusts with `delete_after`, once they have been silent for
// that long. Each process stores a heartbeat a minute, and whichever begins a period sweeps.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { isoTime } from '../core/clock.js'
import type { Config } from '../core/options/config.js'
import { BATCH } from '../store/rows.js'
import * as silent from '../store/queries/silent-users.js'
import * as uptime from '../store/queries/uptime.js'
import { deleteUser } from '../store/writes/user-edits.js'
import { GAP_MS } from './bulk-changes.js'
import { definePlugin } from './define-plugin.js'

const MINUTE_MS = 60_000

export default definePlugin<Config>('sweep', async (app, { tokenTtl, outageGrace }) => {
  const { fleetWrites: writes, fleetLastSeen: buffer, log } = app
  const { list, lastSeen } = app.fleetDatabase
  let last = { minute: -1, at: Date.now(), dropped: 0 }
  let beating: Promise<void> | undefined
  let sweeping: Promise<void> | undefined
  let closing = false

  /** A minute counts only between two heartbeats that both reached the database. */
  async function beat(): Promise<void> {
    const [previous, now] = [last, Date.now()]
    last = { ...previous, minute: -1, at: Math.min(previous.at, now) }
    if (!(await lastSeen.run(silent.hasRules))) {
      last = { minute: -1, at: now, dropped: buffer.dropped }
      return
    }
    await writes.lease.catchUp()
    const isStored = await buffer.flush()
    const { dropped } = buffer
    const isWhole = isStored && dropped === previous.dropped
    const since = isWhole ? isoTime(last.at) : ''
    const stored = await lastSeen.run(uptime.readUptime)
    // Processes count the same minutes, so each adds to what it last knew, and not to the others'.
    const minute = previous.minute === stored ? stored + 1 : stored
    await lastSeen.run((em) => uptime.storeHeartbeat(em, { minute, since, tokenTtl, outageGrace }))
    last = { minute, at: now, dropped }
    log.trace({ minute }, 'heartbeat')
    if (!isWhole) log.warn('some last-seen times were not stored, so delete_after starts over')
    if (minute === stored || minute % uptime.PERIOD_MINUTES !== 0) return
    sweeping ??= sweep()
      .catch((err) =>
        log.warn({ err }, 'the sweep failed, and will be tried again at its next turn')
      )
      .finally(() => (sweeping = undefined))
  }

  async function sweep(): Promise<void> {
    const batch = randomUUID()
    const cutoffs = new Map<number, string>()
    let [deleted, longest] = [0, 0]
    for (let after: string | undefined = ''; after !== undefined;) {
      const from: string = after
      const rules = await list.run((em) => silent.rulesAfter(em, from))
      for (const rule of rules) {
        if (closing) return
        const { seconds } = rule
        const cutoff =
          cutoffs.get(seconds) ?? (await list.run((em) => uptime.cutoffFor(em, seconds)))
        cutoffs.set(seconds, cutoff)
        longest = Math.max(longest, seconds)
        if (cutoff !== '') deleted += await sweepRule(rule, cutoff, batch)
      }
      after = rules[BATCH - 1]?.id
    }
    await lastSeen.run((em) => uptime.trimUptime(em, longest))
    log[deleted > 0 ? 'info' : 'debug']({ deleted }, 'swept')
  }

  async function sweepRule(
    rule: silent.DeleteRule,
    cutoff: string,
    batch: string
  ): Promise<number> {
    let deleted = 0
    for (let after: string | undefined = ''; after !== undefined;) {
      if (closing) break
      const from: string = after
      const { names, next } = await list.run((em) => silent.silentInWindow(em, rule, cutoff, from))
      if (names.length > 0) deleted += await deletePart(rule, names, batch)
      after = next
    }
    return deleted
  }

  async function deletePart(
    rule: silent.DeleteRule,
    names: string[],
    batch: string
  ): Promise<number> {
    const reason = `Not seen for the delete_after of ${rule.id}`
    const count = await writes.commitPart(
      { actor: 'sweep', address: null, batch, reason },
      async (em) => {
        // All is tested again under the lock, as it may have changed since.
        const users = await silent.stillSilent(
          em,
          rule,
          await uptime.cutoffFor(em, rule.seconds),
          names
        )
        return {
          users,
          decide: (unit) =>
            users.filter((name) => !buffer.has(name) && deleteUser(unit, name)).length
        }
      }
    )
    await sleep(GAP_MS)
    return count
  }

  /** The connection logs a failure, and that minute does not count. */
  function tick(): void {
    beating ??= beat()
      .catch(() => {})
      .finally(() => (beating = undefined))
  }

  tick()
  const timer = setInterval(tick, MINUTE_MS).unref()
  app.addHook('onClose', async () => {
    closing = true
    clearInterval(timer)
    await beating
    await sweeping
  })
})
