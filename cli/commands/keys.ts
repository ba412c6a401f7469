import type { JoinKeyReply } from '../../core/api/replies.js'
import { isKeyId } from '../../core/joining/key-format.js'
import { joinLine, unattendedLines, worksOnlyLocally } from '../../core/joining/join-command.js'
import {
  counted,
  durationText,
  grouped,
  relativeTime,
  stateOfKey
} from '../../core/text/display.js'
import { tell } from '../io.js'
import { administer } from './administer.js'
import { adviceAfterBan, remarksOnBan } from './ban.js'
import { describeChanging } from './change-users.js'
import { printList, printResult, table } from './output.js'
import { confirm, hasTerminal } from './questions.js'
import { keyIdIn, numberIn, scopesIn } from './values.js'

export const createKey = administer(async (context) => {
  const { api, io, joinTarget, flags } = context
  // First, as a bad setting would lose a key that is shown only once.
  const target = flags.json ? undefined : await joinTarget()
  const { group, prefix, ttl, user, note, 'delete-after': deleteAfter } = flags
  const terms = { scopes: scopesIn(flags.scopes), uses: numberIn(flags.uses) }
  const made = await api.createJoinKey({ group, prefix, ttl, user, note, deleteAfter, ...terms })
  if (target === undefined) return printResult(context, made, '')

  const details = table([
    ['Id', made.id],
    ['Key', made.key],
    ['Group', made.group],
    ['Scopes', made.scopes.join(' ')],
    ['Prefix', made.prefix],
    ['User', made.user],
    ['Uses', grouped(made.uses)],
    ['Expires', relativeTime(made.expires_at)],
    ['Delete after', durationText(made.delete_after)]
  ])
  const advice = 'The key is shown only now. On a machine, this line prints its name and password:'
  const ways = [
    ...Object.entries(unattendedLines(target, made)).map(([way, line]) => `${way}:\n\n${line}\n`),
    `${advice}\n\n${joinLine(target, made.key)}\n`
  ]
  await printResult(context, made, [details, ...ways].join('\n'))
  if (worksOnlyLocally(target)) {
    tell(
      io,
      '\nThat address works on this machine only. For others, set HOST and SERVER_URL in .env.'
    )
  }
})

export const listKeys = administer((context) =>
  printList<JoinKeyReply>(context, {
    read: (query) => context.api.listJoinKeys(query),
    columns: {
      ID: (key) => key.id,
      STATE: stateOfKey,
      USED: (key) => `${grouped(key.used)} of ${grouped(key.uses)}`,
      GROUP: (key) => key.group,
      SCOPES: (key) => key.scopes.join(' '),
      NAMES: (key) => key.user ?? (key.prefix && `${key.prefix}*`),
      EXPIRES: (key) => relativeTime(key.expires_at),
      'DELETE AFTER': (key) => durationText(key.delete_after),
      'MADE BY': (key) => key.created_by,
      NOTE: (key) => key.note
    },
    whenEmpty: 'There are no join keys.'
  })
)

export const revokeKey = administer(async (context) => {
  const { api, io, operands, flags } = context
  const [given = ''] = operands
  const id = keyIdIn(given)
  if (flags.ban && !flags.yes && hasTerminal(io) && isKeyId(id)) {
    const dryRun = await api.changeUsers('ban', { where: { joined_with: id }, dry_run: true })
    const statement = describeChanging('This will revoke the key, and ban', dryRun)
    await confirm(io, [statement, ...remarksOnBan(dryRun, context)].join('\n'))
  }
  const result = await api.revokeJoinKey(id, { ban: flags.ban, reason: flags.reason })
  const bans = flags.ban ? `, and banned ${counted(result.banned, 'user')}` : ''
  await printResult(context, result, `Revoked the key ${id}${bans}.\n`)
  if (flags.ban) {
    const advice = await adviceAfterBan(result, undefined, context)
    for (const line of advice) tell(io, line)
  } else if (flags.reason) {
    tell(io, 'fleet-auth: warning: without --ban, no --reason is kept.')
  }
})
