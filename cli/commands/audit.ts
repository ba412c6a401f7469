import { mapPage } from '../../core/api/paging.js'
import type { ChangeReply } from '../../core/api/replies.js'
import { relativeTime } from '../../core/text/display.js'
import { changeReply } from '../../routes/shared/replies.js'
import { UsageError } from '../failures.js'
import { administer } from './administer.js'
import { printList } from './output.js'

const DEFAULT_LIMIT = '100'

export const audit = administer(async ({ audit: trail, flags }) => {
  const { user, all, limit = all ? undefined : DEFAULT_LIMIT } = flags
  if (all && limit !== undefined) throw new UsageError('give --all or --limit, not both')
  await printList<ChangeReply>(
    { ...flags, limit },
    {
      read: async (query) => mapPage(await trail.page({ ...query, user }), changeReply),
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
