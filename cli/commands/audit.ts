import { NOBODY } from '../../client/admin.js'
import type { ChangeReply } from '../../core/api/replies.js'
import { grouped, relativeTime } from '../../core/text/display.js'
import { UsageError } from '../failures.js'
import { administer } from './administer.js'
import { printList } from './output.js'
import { refuseEmpty } from './values.js'

const DEFAULT_LIMIT = '100'

export const audit = administer(async (context) => {
  const { api, flags } = context
  // An unset shell variable must not pick everyone.
  const user = flags.user === '' ? NOBODY : flags.user
  refuseEmpty(flags, ['batch', 'action', 'actor'])
  const { batch, action, actor, fold } = flags
  const { all, limit = all ? undefined : DEFAULT_LIMIT } = flags
  if (all && limit !== undefined) throw new UsageError('give --all or --limit, not both')
  await printList<ChangeReply>(
    { ...context, flags: { ...flags, limit } },
    {
      read: (query) => api.listChanges({ ...query, user, batch, action, actor, fold }),
      columns: {
        WHEN: (change) => relativeTime(change.at),
        ACTION: (change) => change.action,
        USER: ({ user, count = 1 }) => (count > 1 ? `(${grouped(count)} changes)` : user),
        KEY: (change) => change.key,
        BY: (change) => change.actor,
        FROM: (change) => change.address,
        BATCH: (change) => change.batch,
        REASON: (change) => change.reason
      },
      whenEmpty: 'No change is recorded.'
    }
  )
})
