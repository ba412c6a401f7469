import { NOBODY } from '../../client/admin.js'
import type { ChangeReply } from '../../core/api/replies.js'
import { grouped, relativeTime } from '../../core/text/display.js'
import { UsageError } from '../failures.js'
import { administer } from './administer.js'
import { follow } from './follow.js'
import { type Cell, type List, printList } from './output.js'
import { refuseEmpty } from './values.js'

const DEFAULT_LIMIT = '100'

function describeValues(change: ChangeReply): Cell {
  if (change.new === undefined) return undefined
  return [change.old, change.new].map((value) => [value].flat().join(' ') || '(none)').join(' -> ')
}

const COLUMNS: List<ChangeReply>['columns'] = {
  WHEN: (change) => relativeTime(change.at),
  ACTION: (change) => change.action,
  USER: ({ user, count = 1 }) => (count > 1 ? `(${grouped(count)} changes)` : user),
  KEY: (change) => change.key,
  BY: (change) => change.actor,
  FROM: (change) => change.address,
  BATCH: (change) => change.batch,
  REASON: (change) => change.reason,
  CHANGE: describeValues,
  ID: (change) => change.id
}

export const audit = administer(async (context) => {
  const { api, flags } = context
  // An unset shell variable must not pick everyone.
  const user = flags.user === '' ? NOBODY : flags.user
  refuseEmpty(flags, ['batch', 'action', 'actor', 'since'])
  const { batch, action, actor, fold, since } = flags
  const filters = { user, batch, action, actor, fold, since }
  if (flags.follow) {
    const other = (['fold', 'limit', 'all'] as const).find((name) => flags[name] !== undefined)
    if (other) throw new UsageError(`give --follow or --${other}, not both`)
    // A line stays on the screen, where "just now" would soon be wrong.
    return follow(context, filters, { ...COLUMNS, WHEN: (change) => change.at })
  }

  const { all, limit = all || since ? undefined : DEFAULT_LIMIT } = flags
  if (all && limit !== undefined) throw new UsageError('give --all or --limit, not both')
  await printList<ChangeReply>(
    { ...context, flags: { ...flags, limit } },
    {
      read: (query) => api.listChanges({ ...query, ...filters }),
      columns: COLUMNS,
      whenEmpty: 'No change is recorded.'
    }
  )
})
