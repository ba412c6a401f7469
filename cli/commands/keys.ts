import { mapPage } from '../../core/api/paging.js'
import type { JoinKeyReply } from '../../core/api/replies.js'
import { idOfJoinKey, isKeyId } from '../../core/joining/key-format.js'
import { joinLine, worksOnlyLocally } from '../../core/joining/line-to-paste.js'
import { counted, grouped, relativeTime, stateOfKey } from '../../core/text/display.js'
import { joinKeyReply } from '../../routes/shared/replies.js'
import { joinTarget } from '../../server/join-target.js'
import { administer } from './administer.js'
import { describeChange } from './change-users.js'
import { printList, printResult, table, tell } from './output.js'
import { confirm, hasTerminal } from './questions.js'
import { numberIn, scopesIn } from './values.js'

export const createKey = administer(async ({ joinKeys, settings, flags, by }) => {
  // First, as a bad setting would lose a key that is shown only once.
  const target = flags.json ? undefined : joinTarget(settings)
  const { group, prefix, ttl, user, note } = flags
  const terms = { scopes: scopesIn(flags.scopes), uses: numberIn(flags.uses) }
  const { key, ...made } = await joinKeys.create({ group, prefix, ttl, user, note, ...terms }, by)
  const listed = joinKeyReply(made)
  if (target === undefined) return printResult(flags, { ...listed, key }, '')

  const facts = table([
    ['Id', listed.id],
    ['Key', key],
    ['Group', listed.group],
    ['Scopes', listed.scopes.join(' ')],
    ['Prefix', listed.prefix],
    ['User', listed.user],
    ['Uses', grouped(listed.uses)],
    ['Expires', relativeTime(listed.expires_at)]
  ])
  const advice = 'The key is shown only now. On a machine, this line prints its name and password:'
  await printResult(flags, { ...listed, key }, `${facts}\n${advice}\n\n${joinLine(target, key)}\n`)
  if (worksOnlyLocally(target)) {
    tell('\nThat address works on this machine only. For others, set HOST and SERVER_URL in .env.')
  }
})

export const listKeys = administer(({ joinKeys, flags }) =>
  printList<JoinKeyReply>(flags, {
    read: async (query) => mapPage(await joinKeys.page(query), joinKeyReply),
    columns: {
      ID: (key) => key.id,
      STATE: stateOfKey,
      USED: (key) => `${grouped(key.used)} of ${grouped(key.uses)}`,
      GROUP: (key) => key.group,
      SCOPES: (key) => key.scopes.join(' '),
      NAMES: (key) => key.user ?? (key.prefix && `${key.prefix}*`),
      EXPIRES: (key) => relativeTime(key.expires_at),
      'MADE BY': (key) => key.created_by,
      NOTE: (key) => key.note
    },
    whenEmpty: 'There are no join keys.'
  })
)

export const revokeKey = administer(async ({ joinKeys, bulkChanges, operands, flags, by }) => {
  const [given = ''] = operands
  // Whoever has found a leaked key has the whole of it at hand.
  const id = idOfJoinKey(given) ?? given
  if (flags.ban && !flags.yes && hasTerminal() && isKeyId(id)) {
    const forecast = await bulkChanges.ban({ filter: { joinedWith: id }, dryRun: true, by })
    await confirm(describeChange('This will revoke the key, and ban', forecast))
  }
  const result = await joinKeys.revoke(id, { ban: flags.ban }, by)
  const bans = flags.ban ? `, and banned ${counted(result.banned, 'user')}` : ''
  await printResult(flags, result, `Revoked the key ${id}${bans}.\n`)
})
