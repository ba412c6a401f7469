// The fleet's summary, and changes to all users that a filter picks.
import { type TProperties, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { checkDryRun, checkWhere } from '../core/users/filters.js'
import type { BulkChanges } from '../plugins/bulk-changes.js'
import { send } from '../plugins/content-types/reply.js'
import { REFUSES_NULL } from '../plugins/validation.js'
import { selectionReply, summaryReply } from './shared/replies.js'
import {
  BODY_ERRORS,
  errors,
  Exactly,
  FIELD_ERRORS,
  openTo,
  READ_ERRORS,
  WRITE_ERRORS
} from './shared/schemas.js'
import { ACCESS_FIELDS, CHANGED_FIELDS, FILTER_FIELDS, KeepTokens, Reason } from './shared/users.js'

const FLEET_ROUTE = { tags: ['Fleet'], querystring: Exactly({}) }
const Count = Type.Integer()

const Where = Exactly({
  ...FILTER_FIELDS,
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

const SUMMARY_SCHEMA = {
  ...FLEET_ROUTE,
  ...openTo('admin', 'viewer'),
  operationId: 'getFleet',
  summary: 'Count the users: seen, silent, refused and banned',
  response: { 200: Summary, ...errors(...READ_ERRORS, ...FIELD_ERRORS) }
}

const BAN_FIELDS = {
  reason: Reason,
  batch: Type.Optional(Type.String({ description: 'Your own, so that a repeat continues it' }))
}
const UPDATE_FIELDS = { set: Exactly(ACCESS_FIELDS), keep_tokens: KeepTokens }

const CHANGES: Array<
  [path: string, method: keyof BulkChanges, summary: string, more?: TProperties]
> = [
  ['ban', 'ban', 'Ban all users that match', BAN_FIELDS],
  ['unban', 'unban', 'Lift the bans of all users that match'],
  ['end-tokens', 'endTokens', 'End the tokens of all users that match'],
  ['delete', 'delete', 'Delete all users that match'],
  ['update', 'update', 'Set the group or scopes of all that match', UPDATE_FIELDS]
]

export default async function fleetRoutes(app: FastifyInstance): Promise<void> {
  const { fleetBulkChanges: bulkChanges, fleetCounts: activity, fleetAdminAuth: adminAuth } = app

  app.get('/fleet', { schema: SUMMARY_SCHEMA }, async (request, reply) => {
    const role = adminAuth.callerOf(request).role === 'admin' ? 'admin' : 'viewer'
    return send(reply, 200, summaryReply(await activity.summary(), role))
  })

  for (const [path, method, summary, more] of CHANGES) {
    const schema = {
      ...FLEET_ROUTE,
      ...openTo('admin'),
      operationId: `${method}Selection`,
      summary,
      body: Exactly({ where: Where, ...more, dry_run: DryRun }),
      response: { 200: Outcome, ...errors(...WRITE_ERRORS, ...BODY_ERRORS) }
    }
    app.post<{ Body: Record<string, unknown> }>(
      `/fleet/${path}`,
      { schema },
      async (request, reply) => {
        const { where, dry_run: dryRun, keep_tokens: keepTokens, ...more } = request.body
        const order = {
          filter: checkWhere(where, 'snake'),
          dryRun: checkDryRun(dryRun, 'snake'),
          by: adminAuth.actorOf(request)
        }
        const outcome = await bulkChanges[method](order, { ...more, keepTokens })
        return send(reply, 200, selectionReply(outcome))
      }
    )
  }
}
