import { NOBODY } from '../../client/admin.js'
import type { ChangeReply } from '../../core/api/replies.js'
import { relativeTime } from '../../core/text/display.js'
import { UsageError } from '../failures.js'
import { administer } from './administer.js'
import { printList } from './output.js'

const DEFAULT_LIMIT = '100'

export const audit = administer(async (context) => {
  const { api, flags } = context
  // An unset shell variable must not pick everyone.
  const user = flags.user === '' ? NOBODY : flags.user
  const { all, limit = all ? undefined : DEFAULT_LIMIT } = flags
  if (all && limit !== undefined) throw new UsageError('give --all or --limit, not both')
  await printList<ChangeReply>(
    { ...context, flags: { ...flags, limit } },
    {
      read: (query) => api.listChanges({ ...query, user }),
      columns: {
        WHEN: (change) => relativeTime(change.at),
        ACTION: (change) => change.action,
        USER: (change) => change.user,
        KEY: (change) => change.key,
        BY: (change) => change.actor,
        FROM: (change) => change.address
      },
      whenEmpty: 'No change is recorded.'
    }
  )
})
