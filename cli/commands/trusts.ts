import type { Reply, TrustReply } from '../../core/api/replies.js'
import { FleetAuthError } from '../../core/errors.js'
import { type JoinTarget, shellWord, worksOnlyLocally } from '../../core/joining/join-command.js'
import { counted, durationText, grouped, relativeTime } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import type { TrustFields } from '../../core/types.js'
import { tell } from '../io.js'
import { administer, type Context } from './administer.js'
import { printList, printResult, table } from './output.js'
import { confirm, hasTerminal } from './questions.js'
import { trustFieldsIn } from './trust-fields.js'

type Terms = Reply<TrustFields> | TrustReply

function conditionsOf({ claims }: Terms): string[] {
  return Object.entries(claims).map(([claim, value]) => `${claim}=${[value].flat().join(' or ')}`)
}

function keysOf({ jwks, issuer_ca: ca }: TrustReply): string {
  if (jwks) return `${counted(jwks.keys.length, 'key')} from a file`
  return ca ? 'by discovery, with a CA of its own' : 'by discovery'
}

function details(trust: TrustReply): string {
  return table([
    ['Name', trust.name],
    ['Issuer', trust.issuer],
    ['Audience', trust.audience],
    ...conditionsOf(trust).map((condition) => ['Claim', condition]),
    ['Keys', keysOf(trust)],
    ['User claim', trust.user_claim],
    ['Group', trust.group],
    ['Scopes', trust.scopes.join(' ')],
    ['Max users', grouped(trust.max_users)],
    ['Delete after', durationText(trust.delete_after)],
    ['Created', `${relativeTime(trust.created_at)}, by ${trust.created_by}`]
  ])
}

function nextSteps({ name, audience }: TrustReply, { url, pin }: JoinTarget): string {
  const variables = Object.entries({ SERVER_URL: url, PIN: pin, TRUST: name })
    .flatMap(([variable, value]) => (value ? `${variable}=${shellWord(value)}` : []))
    .join(' ')
  return `Have the platform give the workload a token for the audience ${visibleText(audience)}.
With that token in the file identity-token, this line prints one of ours:

${variables} IDENTITY_TOKEN_FILE=identity-token node agent.mjs token

docs/guides/workloads.md has a Kubernetes manifest, and a CI job that needs only curl.
`
}

/** All but the keys and the limits, in a form that can be compared. */
function ruleOf(terms: Terms): string {
  const { issuer, audience, user_claim: userClaim = 'sub', group, scopes = [] } = terms
  const conditions = conditionsOf(terms).toSorted()
  return JSON.stringify([issuer, audience, conditions, userClaim, group || '', scopes.toSorted()])
}

function findTrust({ api, operands: [name = ''] }: Context): Promise<TrustReply | undefined> {
  return api.getTrust(name).catch((error: unknown) => {
    if (error instanceof FleetAuthError && error.statusCode === 404) return undefined
    throw error
  })
}

/** As `key revoke` does, it asks only on a terminal, and only if someone would lose a token. */
async function confirmEndingTokens(
  { api, io, flags, operands: [name = ''] }: Context,
  change: string,
  trust: TrustReply | undefined
): Promise<void> {
  if (!trust || flags.yes || !hasTerminal(io)) return
  const { total } = await api.listUsers({ joined_with: `trust:${name}`, count: true, limit: 1 })
  if (!total) return
  const loss = `end the tokens of ${counted(total, 'user')}`
  await confirm(io, `${details(trust)}\nThis will ${change} that trust, and ${loss}.`)
}

export const putTrust = administer(async (context) => {
  const { api, io, joinTarget, operands, flags } = context
  const [name = ''] = operands
  const fields = await trustFieldsIn(context)
  // First, so that a bad setting does not fail the command after the change is made.
  const target = flags.json ? undefined : await joinTarget()
  const before = await findTrust(context)
  if (before && ruleOf(before) !== ruleOf(fields)) {
    await confirmEndingTokens(context, 'change', before)
  }
  const trust = await api.putTrust(name, fields)
  if (target === undefined) return printResult(context, trust, '')

  const ended = before && ruleOf(before) !== ruleOf(trust) ? ", and ended its users' tokens" : ''
  const ifExisted = trust.changed ? `Changed the trust${ended}.` : 'The trust was already so.'
  const outcome = trust.created ? 'Created the trust.' : ifExisted
  await printResult(context, trust, `${details(trust)}\n${outcome} ${nextSteps(trust, target)}`)
  if (worksOnlyLocally(target)) {
    tell(
      io,
      '\nThat address works on this machine only. For others, set HOST and SERVER_URL in .env.'
    )
  }
})

export const listTrusts = administer((context) =>
  printList<TrustReply>(context, {
    read: (query) => context.api.listTrusts(query),
    columns: {
      NAME: (trust) => trust.name,
      ISSUER: (trust) => trust.issuer,
      GROUP: (trust) => trust.group,
      SCOPES: (trust) => trust.scopes.join(' '),
      CLAIMS: (trust) => conditionsOf(trust).join(', ')
    },
    whenEmpty: 'There are no trusts.'
  })
)

export const showTrust = administer(async (context) => {
  const [name = ''] = context.operands
  const trust = await context.api.getTrust(name)
  await printResult(context, trust, details(trust))
})

export const deleteTrust = administer(async (context) => {
  const [name = ''] = context.operands
  await confirmEndingTokens(context, 'delete', await findTrust(context))
  await context.api.deleteTrust(name)
  const text = `Deleted the trust ${name}, and ended its tokens. Its users and their bans stay.\n`
  await printResult(context, {}, text)
})
