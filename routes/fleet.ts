// The fleet's summary, and changes to all users that a filter picks.
import { type Static, type TProperties, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { isRecord } from '../core/api/fields.js'
import { WHERE_FILTERS } from '../core/users/filter-table.js'
import { checkDryRun, checkWhere } from '../core/users/filters.js'
import type { BulkChanges } from '../plugins/bulk-changes.js'
import { REFUSES_NULL } from '../plugins/validation.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { toReply } from './shared/replies.js'
import { Exactly } from './shared/schemas.js'
import { ACCESS_FIELDS, CHANGED_FIELDS, filterFields, KeepTokens, Reason } from './shared/users.js'

const Count = Type.Integer()

const Where = Exactly({
  ...filterFields(WHERE_FILTERS),
  users: Type.Optional(Type.Array(Type.String())),
  all: Type.Optional(Type.Boolean({ description: 'True, and alone, for everyone' }))
})

const DryRun = Object.assign(Type.Optional(Type.Boolean()), { [REFUSES_NULL]: true })

const Outcome = Type.Object(
  {
    matched: Count,
    changed: Count,
    sample: Type.Array(Type.String()),
    ...CHANGED_FIELDS,
    live_keys: Type.Optional(
      Type.Integer({ description: 'After a ban by group: the join keys that still lead into it' })
    ),
    live_trusts: Type.Optional(
      Type.Array(Type.String(), { description: 'The trusts that do, where there are any' })
    )
  },
  { description: 'Done, on every replica. `sample` has the first 20 names.' }
)

const Summary = Type.Object(
  {
    users: Count,
    banned: Count,
    refused: Count,
    silent: Type.Integer({ description: 'The active users that unseen_for=1d picks' }),
    ended_token_in_use: Count,
    cloned: Count,
    seen: Type.Object({ hour: Count, day: Count, week: Count, earlier: Count, never: Count }),
    groups: Type.Array(
      Type.Object({
        group: Type.String(),
        users: Count,
        banned: Count,
        seen_day: Count,
        silent: Count
      })
    ),
    role: Type.String({ enum: ['admin', 'viewer'] })
  },
  { description: 'Each user counts in one `seen` bucket. `groups` has the 100 largest.' }
)

const BAN_FIELDS = {
  reason: Reason,
  batch: Type.Optional(Type.String({ description: 'Your own, so that a repeat continues it' }))
}
const AtMost = Type.Integer({ description: 'If more users match, none is deleted' })
const DELETE_FIELDS = { at_most: Object.assign(Type.Optional(AtMost), { [REFUSES_NULL]: true }) }
const Scopes = ACCESS_FIELDS.scopes
const Update = Exactly({ ...ACCESS_FIELDS, add_scopes: Scopes, remove_scopes: Scopes })
const UPDATE_FIELDS = { set: Update, keep_tokens: KeepTokens }

function inCamelCase(set: unknown): unknown {
  if (!isRecord(set)) return set
  const { add_scopes: addScopes, remove_scopes: removeScopes, ...access } = set
  return { ...access, addScopes, removeScopes }
}

const CHANGES: Array<
  [path: string, method: keyof BulkChanges, summary: string, fields?: TProperties]
> = [
  ['ban', 'ban', 'Ban all users that match', BAN_FIELDS],
  ['unban', 'unban', 'Lift the bans of all users that match'],
  ['end-tokens', 'endTokens', 'End the tokens of all users that match'],
  ['delete', 'delete', 'Delete all users that match', DELETE_FIELDS],
  ['update', 'update', 'Set the group or scopes of all that match', UPDATE_FIELDS]
]

/** A dry run, so that trying it harms no fleet. */
function exampleOf(method: keyof BulkChanges): object {
  const set = method === 'update' ? { add_scopes: ['logs:write'] } : undefined
  return { where: { group: 'site-1' }, ...(set && { set }), dry_run: true }
}

export default async function fleetRoutes(app: FastifyInstance): Promise<void> {
  const routes = new AdminRoutes(app, 'Fleet')

  routes.add('GET /fleet', {
    operationId: 'getFleet',
    summary: 'Count the users: seen, silent, refused and banned',
    roles: ['admin', 'viewer'],
    reply: Summary,
    async handle({ caller }) {
      const { groups, ...counts } = await app.fleetCounts.summary()
      const role = caller.role === 'admin' ? 'admin' : 'viewer'
      // The public type has counts that are optional only because an older server lacks them.
      return { ...toReply(counts), groups: groups.map(toReply), role } as Static<typeof Summary>
    }
  })

  for (const [path, method, summary, fields] of CHANGES) {
    routes.add(`POST /fleet/${path}`, {
      operationId: `${method}Selection`,
      summary,
      roles: ['admin'],
      body: Exactly(
        { where: Where, ...fields, dry_run: DryRun },
        { examples: [exampleOf(method)] }
      ),
      reply: Outcome,
      errors: method === 'delete' ? ['too_many_users'] : [],
      async handle({ body, by }) {
        const {
          where,
          dry_run: dryRun,
          keep_tokens: keepTokens,
          at_most: atMost,
          set,
          ...options
        }: Record<string, unknown> = body
        const order = {
          filter: checkWhere(where, 'snake'),
          dryRun: checkDryRun(dryRun, 'snake'),
          by
        }
        return toReply(
          await app.fleetBulkChanges[method](order, {
            ...options,
            keepTokens,
            atMost,
            set: inCamelCase(set)
          })
        )
      }
    })
  }
}
