import { mapPage } from '../../core/api/paging.js'
import type { UserReply } from '../../core/api/replies.js'
import { DURATION_FORMS, secondsIn } from '../../core/options/kinds.js'
import { describeRefusal, relativeTime, stateOfUser } from '../../core/text/display.js'
import type { UserCredentials } from '../../core/types.js'
import { checkListFilter } from '../../core/users/filters.js'
import { credentialsReply, userReply } from '../../routes/shared/replies.js'
import { UsageError } from '../failures.js'
import { administer } from './administer.js'
import type { Flags } from './flags.js'
import { printList, printResult, table } from './output.js'
import { readPassword } from './questions.js'
import { filtersIn, scopesIn } from './values.js'

function lastSeen({ last_seen_at: time }: UserReply): string {
  return time === null ? 'never' : relativeTime(time)
}

function printCredentials(flags: Flags, credentials: UserCredentials): Promise<void> {
  const password = flags['password-stdin'] ? '(as given)' : credentials.password
  const text = table([
    ['Name', credentials.user],
    ['Password', password]
  ])
  return printResult(flags, credentialsReply(credentials), text)
}

export const addUser = administer(async ({ users, operands: [user], flags, by }) => {
  const password = flags['password-stdin'] && (await readPassword())
  const access = { group: flags.group, scopes: scopesIn(flags.scopes) }
  const fields = { user, password, agentId: flags['agent-id'], ...access }
  await printCredentials(flags, await users.create(fields, by))
})

export const setPassword = administer(async ({ users, operands: [user], flags, by }) => {
  const grace = flags.grace === undefined ? 0 : secondsIn(flags.grace)
  if (Number.isNaN(grace)) throw new UsageError(`--grace must be a duration: ${DURATION_FORMS}`)
  const password = flags['password-stdin'] && (await readPassword())
  await printCredentials(flags, await users.setPassword(user, { password, grace }, by))
})

export const listUsers = administer(async ({ userLists, flags }) => {
  const filter = checkListFilter(filtersIn(flags), 'snake')
  await printList<UserReply>(flags, {
    read: async (query) => mapPage(await userLists.detailedPage(filter, query), userReply),
    columns: {
      NAME: (user) => user.user,
      GROUP: (user) => user.group,
      STATE: stateOfUser,
      'LAST SEEN': lastSeen,
      ADDRESS: (user) => user.last_address,
      CREATED: (user) => relativeTime(user.created_at)
    },
    whenEmpty: 'No user matches.'
  })
})

export const showUser = administer(async ({ userLists, operands: [name], flags }) => {
  const user = userReply(await userLists.get(name))
  const text = table([
    ['Name', user.user],
    ['State', stateOfUser(user)],
    ['Group', user.group],
    ['Scopes', user.scopes.join(' ')],
    ['Agent id', user['agent-id']],
    ['Created', relativeTime(user.created_at)],
    ['Joined with', user.joined_with],
    ['Last seen', lastSeen(user)],
    ['Last address', user.last_address],
    ['Last refusal', user.last_refusal && describeRefusal(user.last_refusal)],
    ['Old password', user.old_password_in_use ? 'still in use' : null]
  ])
  await printResult(flags, user, text)
})
