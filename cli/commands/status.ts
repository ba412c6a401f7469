import type { SummaryReply } from '../../core/api/replies.js'
import { counted, grouped } from '../../core/text/display.js'
import { SEEN_BUCKETS, SEEN_LABELS } from '../../core/users/seen-buckets.js'
import { administer } from './administer.js'
import { printResult, table } from './output.js'

function describe({ users, banned, refused, seen, groups }: SummaryReply): string {
  if (users === 0) return 'There are no users yet. fleet-auth key create lets a machine join.\n'
  const parts = [
    `${counted(users, 'user')}: ${grouped(banned)} banned, ${grouped(refused)} refused\n`,
    table([
      ['LAST SEEN', 'USERS'],
      ...SEEN_BUCKETS.map((bucket) => [SEEN_LABELS[bucket], grouped(seen[bucket])])
    ])
  ]
  const rows = groups.map(({ group, users, banned, seen_day: seenDay }) => [
    group,
    ...[users, seenDay, users - seenDay, banned].map(grouped)
  ])
  if (rows.length > 0) {
    parts.push(table([['GROUP', 'USERS', 'SEEN IN 24 H', 'SILENT', 'BANNED'], ...rows]))
  }
  return parts.join('\n')
}

export const status = administer(async (context) => {
  const summary = await context.api.summary()
  await printResult(context, summary, describe(summary))
})
