import type { CredentialsReply, UserReply } from '../../core/api/replies.js'
import { DURATION_FORMS, secondsIn } from '../../core/options/kinds.js'
import { describeRefusal, relativeTime, stateOfUser } from '../../core/text/display.js'
import { UsageError } from '../failures.js'
import { tell } from '../io.js'
import { administer, type Context } from './administer.js'
import { fingerprintsIn } from './ca-fingerprints.js'
import { type Cell, printList, printResult, table, timeOrNever } from './output.js'
import { confirm, hasTerminal, readPassword } from './questions.js'
import { filtersIn, refuseEmpty, scopesIn, wholeNumber } from './values.js'

function noteOn(user: UserReply): Cell {
  if (!user.active) return user.ban?.reason
  if (user.last_refusal) return describeRefusal(user.last_refusal)
  if (user.cloned) return 'cloned'
  return user.ended_token_in_use ? 'sends an ended token' : null
}

function detailsOfBan({ ban }: UserReply): Cell[][] {
  if (!ban) return []
  return [
    ['Banned', `${relativeTime(ban.at)}, by ${ban.by}`],
    ['Ban reason', ban.reason],
    ['Ban batch', ban.batch]
  ]
}

function printCredentials(context: Context, credentials: CredentialsReply): Promise<void> {
  const password = context.flags['password-stdin'] ? '(as given)' : credentials.password
  const text = table([
    ['Name', credentials.user],
    ['Password', password]
  ])
  return printResult(context, credentials, text)
}

export const addUser = administer(async (context) => {
  const { api, io, operands, flags } = context
  const credentials = await api.createUser({
    'user-name': operands[0],
    password: flags['password-stdin'] && (await readPassword(io)),
    'agent-id': flags['agent-id'],
    group: flags.group,
    scopes: scopesIn(flags.scopes)
  })
  await printCredentials(context, credentials)
})

/** A user has only one old password, and its machine may not have the newer one yet. */
async function warnOfPasswordGrace(name: string, { api, io, flags }: Context): Promise<void> {
  const user = await api.getUser(name)
  // An older server does not say when the password grace ends.
  if (!user.password_grace_ends_at && !user.old_password_in_use) return
  const use = user.old_password_in_use ? 'still uses' : 'may still use'
  const warning =
    'fleet-auth: warning: this user is in a password grace already. ' +
    `Another one ends its old password at once, which the machine ${use}.`
  if (hasTerminal(io) && !flags.yes) await confirm(io, warning)
  else tell(io, warning)
}

export const setPassword = administer(async (context) => {
  const { api, io, operands, flags } = context
  const [name = ''] = operands
  const grace = flags.grace === undefined ? 0 : secondsIn(flags.grace)
  if (Number.isNaN(grace)) throw new UsageError(`--grace must be a duration: ${DURATION_FORMS}`)
  if (grace > 0) await warnOfPasswordGrace(name, context)
  const password = flags['password-stdin'] && (await readPassword(io))
  const credentials = await api.setPassword(name, { password, grace: wholeNumber(grace) })
  await printCredentials(context, credentials)
})

export const listUsers = administer(async (context) => {
  const { flags } = context
  refuseEmpty(flags, ['sort'])
  const filters = filtersIn(flags)
  if (filters.without_ca) filters.without_ca = fingerprintsIn(filters.without_ca)
  const showsAgent = Boolean(filters.agent_version ?? filters.without_ca)
  await printList<UserReply>(context, {
    read: (query) => context.api.listUsers({ ...filters, sort: flags.sort, ...query }),
    columns: {
      NAME: (user) => user.user,
      GROUP: (user) => user.group,
      STATE: stateOfUser,
      'LAST SEEN': (user) => timeOrNever(user.last_seen_at),
      ADDRESS: (user) => user.last_address,
      CREATED: (user) => relativeTime(user.created_at),
      ...(showsAgent && { AGENT: (user: UserReply) => user.agent_version }),
      NOTE: noteOn
    },
    whenEmpty: 'No user matches.'
  })
})

export const showUser = administer(async (context) => {
  const [name = ''] = context.operands
  const user = await context.api.getUser(name)
  const text = table([
    ['Name', user.user],
    ['State', stateOfUser(user)],
    ['Group', user.group],
    ['Scopes', user.scopes.join(' ')],
    ['Agent id', user['agent-id']],
    ['Agent version', user.agent_version],
    ...(user.cloned ? [['Cloned', 'several machines log in as this user']] : []),
    ['Created', relativeTime(user.created_at)],
    ['Joined with', user.joined_with],
    ['Last seen', timeOrNever(user.last_seen_at)],
    ['Last address', user.last_address],
    ['Last refusal', user.last_refusal && describeRefusal(user.last_refusal)],
    ['Old password', user.old_password_in_use ? 'still in use' : null],
    ...(user.password_grace_ends_at
      ? [['Password grace', `ends ${relativeTime(user.password_grace_ends_at)}`]]
      : []),
    ['Ended token', user.ended_token_in_use ? 'still in use' : null],
    ...detailsOfBan(user)
  ])
  await printResult(context, user, text)
})
