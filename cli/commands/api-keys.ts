import type { ApiKeyReply } from '../../core/api/replies.js'
import { stateOfKey } from '../../core/text/display.js'
import type { ApiKeyRole } from '../../core/types.js'
import { UsageError } from '../failures.js'
import { administer } from './administer.js'
import { printList, printResult, table, timeOrNever } from './output.js'
import { groupsIn, keyIdIn, scopesIn } from './values.js'

export const createApiKey = administer(async (context) => {
  const { api, operands, flags } = context
  if (flags.role === undefined) {
    throw new UsageError('give a --role: admin, viewer, provisioner or checker')
  }
  const [name = ''] = operands
  const made = await api.createApiKey({
    name,
    role: flags.role as ApiKeyRole,
    ttl: flags.ttl,
    groups: groupsIn(flags.groups),
    scopes: scopesIn(flags.scopes)
  })
  const details = table([
    ['Id', made.id],
    ['Key', made.key],
    ['Name', made.name],
    ['Role', made.role],
    ['Groups', made.groups.join(', ')],
    ['Scopes', made.scopes.join(' ')],
    ['Expires', timeOrNever(made.expires_at)]
  ])
  await printResult(context, made, `${details}\nThe key is shown only now.\n`)
})

export const listApiKeys = administer((context) =>
  printList<ApiKeyReply>(context, {
    read: (query) => context.api.listApiKeys(query),
    columns: {
      ID: (key) => key.id,
      NAME: (key) => key.name,
      ROLE: (key) => key.role,
      STATE: stateOfKey,
      GROUPS: (key) => key.groups.join(', '),
      SCOPES: (key) => key.scopes.join(' '),
      EXPIRES: (key) => timeOrNever(key.expires_at),
      'LAST USED': (key) => timeOrNever(key.last_used_at),
      'MADE BY': (key) => key.created_by
    },
    whenEmpty: 'There are no API keys.'
  })
)

export const revokeApiKey = administer(async (context) => {
  const [given = ''] = context.operands
  const id = keyIdIn(given)
  await context.api.revokeApiKey(id)
  await printResult(context, {}, `Revoked the API key ${id}.\n`)
})
