import { setTimeout as sleep } from 'node:timers/promises'
import fp from 'fastify-plugin'
import { invalidField } from '../core/api/fields.js'
import { onlyFields } from '../core/api/unknown-fields.js'
import type { SelectionResult } from '../core/types.js'
import type { Filter } from '../core/users/filters.js'
import { checkAccess, checkNewGroup } from '../core/users/groups-and-scopes.js'
import { DETAILED, findUsers, LISTED, usersInWindow } from '../store/queries/user-lists.js'
import type { Actor, Draft } from '../store/writes/draft.js'
import {
  actionsOf,
  type Amendment,
  amendUser,
  deleteUser,
  endTokens
} from '../store/writes/user-edits.js'

export interface Order {
  filter: Filter
  dryRun: boolean
  by: Actor
}

type Run = (order: Order) => Promise<SelectionResult>

/** Changes to all users that pass a filter. Each resolves once it holds on every replica. */
export interface BulkChanges extends Record<'ban' | 'unban' | 'endTokens' | 'delete', Run> {
  update: (order: Order, set: unknown) => Promise<SelectionResult>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetBulkChanges: BulkChanges
  }
}

interface Edit {
  apply: (draft: Draft, name: string) => boolean
  wouldChange: (user: Amendment) => boolean
}

interface Part {
  matched: string[]
  changed: number
  /** Where the next part begins, if there may be one. */
  next: string | undefined
}

/** Small enough that a single ban never waits long behind one. */
const PART_SIZE = 500
const DRY_PART_SIZE = 2000
const SAMPLE_SIZE = 20
/** SQLite keeps no queue for its lock, so other processes get it only in a gap. */
const GAP_MS = 5

function amending(amendment: Amendment): Edit {
  return {
    apply: (draft, name) => amendUser(draft, name, amendment),
    wouldChange: (user) => actionsOf(user, amendment).length > 0
  }
}

function checkSet(set: unknown): Amendment {
  const access = checkAccess(onlyFields('set', set, ['group', 'scopes']))
  if (Object.keys(access).length === 0) throw invalidField('set', 'must have group, scopes or both')
  checkNewGroup(access)
  return access
}

export default fp(
  async (app) => {
    const {
      fleetWrites: writes,
      fleetDatabase: { targets }
    } = app

    async function countPart(edit: Edit, { filter }: Order, after: string): Promise<Part> {
      const users = await findUsers(
        targets,
        { filter, view: DETAILED, limit: DRY_PART_SIZE },
        after
      )
      const changed = users.filter(edit.wouldChange).length
      return {
        matched: users.map(({ name }) => name),
        changed,
        next: users[DRY_PART_SIZE - 1]?.name
      }
    }

    async function changePart(edit: Edit, { filter, by }: Order, after: string): Promise<Part> {
      const search = { filter, view: LISTED, limit: PART_SIZE }
      const candidates = (await findUsers(targets, search, after)).map(({ name }) => name)
      const next = candidates[PART_SIZE - 1]
      if (candidates.length === 0) return { matched: [], changed: 0, next }

      const part = await writes.revokePart(by, async (em) => {
        // Tested again under the lock, as they may have changed since.
        const again = { ...search, filter: { ...filter, users: candidates } }
        const still = await usersInWindow(em, targets.dialect, again, {
          after,
          last: candidates.at(-1)
        })
        const matched = still.map(({ name }) => name)
        const decide = (draft: Draft): Part => {
          return {
            matched,
            changed: matched.filter((name) => edit.apply(draft, name)).length,
            next
          }
        }
        return { users: matched, decide }
      })
      if (next !== undefined && targets.dialect === 'sqlite') await sleep(GAP_MS)
      return part
    }

    async function run(edit: Edit, order: Order): Promise<SelectionResult> {
      // A failover that came before this call is no reason to fail it.
      await writes.lease.catchUp()
      const { moves } = writes.lease
      const total: SelectionResult = { matched: 0, changed: 0, sample: [] }
      for (let after: string | undefined = ''; after !== undefined;) {
        const part: Part = await (order.dryRun ? countPart : changePart)(edit, order, after)
        total.matched += part.matched.length
        total.changed += part.changed
        total.sample.push(...part.matched.slice(0, SAMPLE_SIZE - total.sample.length))
        after = part.next
      }
      // Also where nothing changed, since an earlier try may not have waited, or been replicated.
      if (!order.dryRun) await writes.settle(moves)
      return total
    }

    app.decorate('fleetBulkChanges', {
      ban: (order) => run(amending({ active: false }), order),
      unban: (order) => run(amending({ active: true }), order),
      endTokens: (order) => run({ apply: endTokens, wouldChange: () => true }, order),
      delete: (order) => run({ apply: deleteUser, wouldChange: () => true }, order),
      update: async (order, set) => run(amending(checkSet(set)), order)
    })
  },
  { name: 'fleet-auth-bulk-changes', dependencies: ['fleet-auth-writes', 'fleet-auth-database'] }
)
