import type { SummaryReply } from '../../core/api/replies.js'
import { counted, grouped, troubleOf } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import { SEEN_BUCKETS, SEEN_LABELS } from '../../core/users/seen-buckets.js'
import { administer, type Context } from './administer.js'
import type { Flags } from './flags.js'
import { nextCommand } from './next-command.js'
import { printResult, table } from './output.js'

type Group = SummaryReply['groups'][number]

const LABELS = {
  'all silent': 'Wholly silent',
  'all banned': 'Wholly banned',
  'mostly banned': 'Mostly banned'
}

const isAllSilent = (group: Group): boolean => troubleOf(group) === 'all silent'

function shareInTrouble({ users, banned, silent = 0 }: Group): number {
  return (banned + silent) / users
}

function worstFirst(one: Group, other: Group): number {
  return (
    Number(isAllSilent(other)) - Number(isAllSilent(one)) ||
    shareInTrouble(other) - shareInTrouble(one)
  )
}

function troubleOfGroups(groups: Group[]): string[] {
  return Object.entries(LABELS).flatMap(([trouble, label]) =>
    groups
      .filter((group) => troubleOf(group) === trouble)
      .map(({ group, users }) => `${label}: ${visibleText(group)} (${counted(users, 'user')})\n`)
  )
}

function troubleOfUsers(summary: SummaryReply, context: Context): string[] {
  const kinds: Array<[label: string, count: number | undefined, filters: Flags]> = [
    ['Refused at login', summary.refused, { refused: true }],
    ['Sending an ended token', summary.ended_token_in_use, { 'ended-token-in-use': true }],
    ['Cloned', summary.cloned, { cloned: true }],
    ['Silent for a day', summary.silent, { active: true, 'unseen-for': '1d' }]
  ]
  return kinds.flatMap(([label, count, filters]) => {
    if (!count) return []
    const list = nextCommand(context, 'user list', filters)
    return `${label}: ${counted(count, 'user')}. See: ${list}\n`
  })
}

function tableOfGroups(groups: Group[]): string {
  if (groups.length === 0) return ''
  const rows = groups
    .toSorted(worstFirst)
    .map(({ group, users, seen_day: seen, silent = 0, banned }) => [
      group,
      ...[users, seen, silent, banned].map((count) => grouped(count))
    ])
  return table([['GROUP', 'USERS', 'SEEN IN 24 H', 'SILENT', 'BANNED'], ...rows])
}

function describe(summary: SummaryReply, context: Context): string {
  const { users, banned, refused, seen, groups } = summary
  if (users === 0) return 'There are no users yet. fleet-auth key create lets a machine join.\n'
  const parts = [
    `${counted(users, 'user')}: ${grouped(banned)} banned, ${grouped(refused)} refused\n`,
    [...troubleOfGroups(groups), ...troubleOfUsers(summary, context)].join(''),
    table([
      ['LAST SEEN', 'USERS'],
      ...SEEN_BUCKETS.map((bucket) => [SEEN_LABELS[bucket], grouped(seen[bucket])])
    ]),
    tableOfGroups(groups)
  ]
  return parts.filter((part) => part !== '').join('\n')
}

export const status = administer(async (context) => {
  const summary = await context.api.summary()
  await printResult(context, summary, describe(summary, context))
})
