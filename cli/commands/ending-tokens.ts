// `user end-tokens` and `user update`, which end the tokens of users that may still log in.
import type { Reply, SelectionReply } from '../../core/api/replies.js'
import { visibleJson } from '../../core/text/look-alikes.js'
import type { AccessUpdate } from '../../core/types.js'
import { UsageError } from '../failures.js'
import { administer, type Context } from './administer.js'
import { changeUsers, type Plan } from './change-users.js'
import type { Flags } from './flags.js'
import { nextCommand } from './next-command.js'
import { scopesIn } from './values.js'

type Update = Reply<AccessUpdate>

const MAY_GET_STUCK =
  'A client that does not log in again after a 401, such as Prometheus with its own oauth2, ' +
  'loses its writes until its token expires.'
const TOKENS_STAY = 'Their tokens stay valid, and state the old group and scopes until they expire.'
const EXCEPT_FOR_LOST_SCOPES = 'But a user that loses a scope loses its tokens too.'

function whereAnyChange(lines: string[]): (reply: SelectionReply) => string[] {
  return ({ changed }) => (changed > 0 ? lines : [])
}

function findingTheStuck(context: Context): string[] {
  const list = nextCommand(context, 'user list', { 'ended-token-in-use': true })
  return ['To see who is stuck, once they have called again:', list]
}

function newValue(field: 'group' | 'scopes', flags: Flags): string | undefined {
  const [value, clears] = [flags[`set-${field}`], flags[`clear-${field}`]]
  if (value === undefined) return clears && ''
  if (clears) throw new UsageError(`give --set-${field} or --clear-${field}, not both`)
  // An unset shell variable must not erase anything.
  if (value.trim() !== '') return value
  throw new UsageError(`--set-${field} must not be empty: to leave none, use --clear-${field}`)
}

function someScopes(flag: 'add-scopes' | 'remove-scopes', flags: Flags): string[] | undefined {
  const scopes = scopesIn(flags[flag])
  if (scopes?.length === 0) throw new UsageError(`--${flag} must not be empty`)
  return scopes
}

function accessIn(flags: Flags): Update {
  const group = newValue('group', flags)
  const scopes = scopesIn(newValue('scopes', flags))
  const set = {
    group,
    scopes,
    add_scopes: someScopes('add-scopes', flags),
    remove_scopes: someScopes('remove-scopes', flags)
  }
  if (Object.values(set).some((value) => value !== undefined)) return set
  throw new UsageError(
    'give --set-group, --set-scopes, --add-scopes, --remove-scopes, --clear-group or --clear-scopes'
  )
}

function describeAccess({
  group,
  scopes,
  add_scopes: added,
  remove_scopes: removed
}: Update): string {
  const parts = []
  if (group !== undefined) parts.push(group ? `the group ${visibleJson(group)}` : 'no group')
  if (scopes?.length) parts.push(`only the scopes ${visibleJson(scopes.join(' '))}`)
  else if (scopes) parts.push('no scopes')
  if (added) parts.push(`the scopes ${visibleJson(added.join(' '))} among their own`)
  if (removed) parts.push(`none of the scopes ${visibleJson(removed.join(' '))}`)
  return `After this they have ${parts.join(', and ')}.`
}

function fateOfTokens(keepsTokens: boolean, { scopes, remove_scopes: removed }: Update): string[] {
  if (!keepsTokens) return ['Their tokens end, which --keep-tokens avoids.', MAY_GET_STUCK]
  return (scopes ?? removed) ? [TOKENS_STAY, EXCEPT_FOR_LOST_SCOPES, MAY_GET_STUCK] : [TOKENS_STAY]
}

export const endTokens = administer((context) => {
  const plan: Plan = {
    action: 'end-tokens',
    remarks: whereAnyChange([MAY_GET_STUCK]),
    advice: whereAnyChange(findingTheStuck(context))
  }
  return changeUsers(plan, context)
})

export const updateUsers = administer(async (context) => {
  const keepsTokens = context.flags['keep-tokens']
  const set = accessIn(context.flags)
  const fate = fateOfTokens(keepsTokens === true, set)
  const plan: Plan = {
    action: 'update',
    fields: { set, keep_tokens: keepsTokens },
    remarks: whereAnyChange([describeAccess(set), ...fate]),
    advice: whereAnyChange(fate.includes(MAY_GET_STUCK) ? findingTheStuck(context) : [])
  }
  await changeUsers(plan, context)
})
