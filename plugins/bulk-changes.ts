// Changes all users that pass a filter, in parts, so that a single ban can get in between.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { checkBoolean, checkInteger, checkText, optional } from '../core/api/fields.js'
import { FleetAuthError } from '../core/errors.js'
import { counted } from '../core/text/display.js'
import type { SelectionResult } from '../core/types.js'
import { batchProblem } from '../core/users/bans.js'
import type { Filter } from '../core/users/filters.js'
import { trustIdOf } from '../core/users/trust-names.js'
import { within } from '../store/driver.js'
import { countLiveKeys } from '../store/queries/keys.js'
import { findTrustsOfGroup } from '../store/queries/trusts.js'
import { DETAILED, findUsers, NAMED, usersInWindow } from '../store/queries/user-lists.js'
import { withReason } from '../store/writes/bans.js'
import { type Edit, patching, updating } from '../store/writes/bulk-edits.js'
import type { Actor, UnitOfWork } from '../store/writes/unit-of-work.js'
import { deleteUser, endTokens, matchTrust } from '../store/writes/user-edits.js'
import { definePlugin } from './define-plugin.js'

export interface BulkRequest {
  filter: Filter
  dryRun: boolean
  by: Actor
  /** Leaves out any other user that passes the filter. */
  only?: Set<string>
}

/** What only some changes take. It arrives unchecked. */
export type BulkOptions = Partial<
  Record<'reason' | 'batch' | 'set' | 'keepTokens' | 'atMost', unknown>
>

export type Outcome = SelectionResult & { changing: string[] }

/** Changes to all users that pass a filter. Each resolves once it holds on every replica. */
export type BulkChanges = Record<
  'ban' | 'unban' | 'endTokens' | 'delete' | 'update',
  (request: BulkRequest, options: BulkOptions) => Promise<Outcome>
>

export interface TrustChanges {
  /** Brings a trust's users up to date with it, as it is when each part is committed. */
  matchTrust: (trust: string, by: Actor) => Promise<Outcome>
}

interface Part {
  matched: string[]
  changed: string[]
  /** Where the next part begins, if there may be one. */
  next: string | undefined
}

/** Each takes about a twentieth of a second, so a single ban never waits long behind one. */
const PART_SIZES = { sqlite: 2000, postgres: 1000 }
const SAMPLE_SIZE = 20
const MAX_AT_MOST = 1_000_000_000
/** SQLite keeps no queue for its lock, so other processes get it only in a gap. */
export const GAP_MS = 5
const LIVE_KEYS_WAIT_MS = 500

/** The parts before a failure stay committed, so its error has to tell of them. */
function withProgress(error: FleetAuthError, changed: number, batch: string): FleetAuthError {
  const { code, message, retryAfter } = error
  const isFull = code === 'store_full'
  // The usual words add that nothing was changed, but this call may be one step of a longer change.
  const cause = isFull ? "The database's disk is full. Free some space and try again." : message
  if (changed === 0) return isFull ? new FleetAuthError(code, cause, retryAfter) : error
  // After any other failure, the last part may have been committed with its reply lost.
  const count = `${isFull ? '' : 'at least '}${counted(changed, 'user')}`
  const progress = `This request had changed ${count} when it failed, in the batch ${batch}.`
  return new FleetAuthError(code, `${progress} ${cause}`, retryAfter)
}

export default definePlugin('bulk-changes', async (app) => {
  const writes = app.fleetWrites
  const { targets, list } = app.fleetDatabase
  const partSize = PART_SIZES[targets.dialect]

  async function countPart(edit: Edit, { filter }: BulkRequest, after: string): Promise<Part> {
    const users = await findUsers(targets, { filter, view: DETAILED, limit: partSize }, after)
    const changed = users.filter(edit.wouldChange).map(({ name }) => name)
    return { matched: users.map(({ name }) => name), changed, next: users[partSize - 1]?.name }
  }

  async function changePart(
    edit: Edit,
    { filter, by, only }: BulkRequest,
    after: string
  ): Promise<Part> {
    const search = { filter, view: NAMED, limit: partSize }
    const candidates = (await findUsers(targets, search, after)).map(({ name }) => name)
    const next = candidates[partSize - 1]
    if (candidates.length === 0) return { matched: [], changed: [], next }

    const part = await writes.commitPart(by, async (em) => {
      // Tested again under the lock, as they may have changed since.
      const again = { ...search, filter: { ...filter, users: candidates } }
      const still = await usersInWindow(em, targets.dialect, again, {
        after,
        last: candidates.at(-1)
      })
      const matched = still.map(({ name }) => name).filter((name) => only?.has(name) ?? true)
      const decide = (unit: UnitOfWork): Part => {
        return { matched, changed: matched.filter((name) => edit.apply(unit, name)), next }
      }
      return { users: matched, trusts: edit.trusts, decide }
    })
    if (next !== undefined && targets.dialect === 'sqlite') await sleep(GAP_MS)
    return part
  }

  async function run(edit: Edit, given: BulkRequest): Promise<Outcome> {
    const { batch = randomUUID() } = given.by
    const request = { ...given, by: { ...given.by, batch } }
    // A failover that came before this call is no reason to fail it.
    if (!request.dryRun) await writes.lease.catchUp()
    const failovers = writes.replicas.failovers
    const total: Outcome = { matched: 0, changed: 0, sample: [], changing: [] }
    try {
      for (let after: string | undefined = ''; after !== undefined;) {
        const part: Part = await (request.dryRun ? countPart : changePart)(edit, request, after)
        total.matched += part.matched.length
        total.changed += part.changed.length
        total.sample.push(...part.matched.slice(0, SAMPLE_SIZE - total.sample.length))
        total.changing.push(...part.changed.slice(0, SAMPLE_SIZE - total.changing.length))
        after = part.next
      }
      if (request.dryRun) return total
      // Also where nothing changed, since an earlier try may not have waited, or been replicated.
      await writes.waitForReplicas(failovers)
    } catch (error) {
      if (request.dryRun || !(error instanceof FleetAuthError)) throw error
      throw withProgress(error, total.changed, batch)
    }
    return total.changed > 0 ? { ...total, batch } : total
  }

  async function ban(request: BulkRequest, options: BulkOptions): Promise<Outcome> {
    const { users, group } = request.filter
    const batch = optional(options.batch, (text) => checkText('batch', text, batchProblem))
    const by = { ...withReason(request.by, options.reason), batch }
    const edit = patching({ active: false }, { isByName: users !== undefined })
    if (group === undefined) return run(edit, { ...request, by })

    // Only a warning, which must neither fail this ban nor hold up another.
    const counting = list
      .run(async (em) => {
        const liveKeys = await countLiveKeys(em, group)
        const liveTrusts = await findTrustsOfGroup(em, group)
        return { liveKeys, ...(liveTrusts.length > 0 && { liveTrusts }) }
      })
      .catch(() => undefined)
    const outcome = await run(edit, { ...request, by })
    const waysIn = await within(LIVE_KEYS_WAIT_MS, counting).catch(() => undefined)
    return { ...outcome, ...waysIn }
  }

  /** Only these are then deleted, so that users who come to match meanwhile are left alone. */
  async function namesUpTo(atMost: number, { filter }: BulkRequest): Promise<Set<string>> {
    const names = new Set<string>()
    for (let after: string | undefined = ''; after !== undefined;) {
      const users: Array<{ name: string }> = await findUsers(
        targets,
        { filter, view: NAMED, limit: partSize },
        after
      )
      for (const { name } of users) names.add(name)
      if (names.size > atMost) {
        const message = `The filter picks over ${counted(atMost, 'user')}, so none was deleted.`
        throw new FleetAuthError('too_many_users', message)
      }
      after = users[partSize - 1]?.name
    }
    return names
  }

  app.decorate('fleetBulkChanges', {
    ban,
    unban: (request) => run(patching({ active: true }), request),
    endTokens: (request) => run({ apply: endTokens, wouldChange: () => true }, request),
    async delete(request, { atMost }) {
      const edit = { apply: deleteUser, wouldChange: () => true }
      if (atMost === undefined) return run(edit, request)
      const only = await namesUpTo(checkInteger('at_most', atMost, 0, MAX_AT_MOST), request)
      return run(edit, { ...request, only })
    },
    matchTrust(trust, by) {
      const edit: Edit = {
        apply: (unit, name) => matchTrust(unit, name, unit.trusts.get(trust)),
        wouldChange: () => true,
        trusts: [trust]
      }
      return run(edit, { filter: { joinedWith: trustIdOf(trust) }, dryRun: false, by })
    },
    async update(request, { set, keepTokens }) {
      const keepsTokens = checkBoolean('keep_tokens', keepTokens ?? false)
      const edit = updating(set, { keepsTokens })
      if (edit.mayRefuse && !request.dryRun) await run(edit, { ...request, dryRun: true })
      return run(edit, request)
    }
  })
})
