// A trust as the text of a form, and back again.
import type { TrustReply } from '../../core/api/replies.js'
import { durationText } from '../../core/text/display.js'
import type { Api, Query } from '../api.js'
import { linesIn, scopesIn } from '../parts/fields.js'

type Terms = Parameters<Api['putTrust']>[1]
type Condition = [claim: string, value: string]

const CONDITION = /^(?<claim>[^=]+?)\s*=\s*(?<value>.+)$/
/** All but the keys and the limits. */
const ENDS_TOKENS = ['issuer', 'audience', 'claims', 'user_claim', 'group', 'scopes']

function conditionsOf(trust: TrustReply | undefined): Condition[] {
  return Object.entries(trust?.claims ?? {}).flatMap(([claim, values]) => {
    return [values].flat().map((value): Condition => [claim, String(value)])
  })
}

export function formOf(trust: TrustReply): Query {
  const lines = conditionsOf(trust).map((condition) => condition.join('='))
  return {
    issuer: trust.issuer,
    audience: trust.audience,
    claims: lines.join('\n'),
    jwks: trust.jwks ? JSON.stringify(trust.jwks) : '',
    issuer_ca: trust.issuer_ca ?? '',
    user_claim: trust.user_claim,
    group: trust.group ?? '',
    scopes: trust.scopes.join(' '),
    max_users: String(trust.max_users),
    delete_after: durationText(trust.delete_after)?.replace('min', 'm').replace(' ', '') ?? ''
  }
}

function isUntouched(field: string, form: Query, before: Query): boolean {
  return (form[field] ?? '').trim() === before[field]?.trim()
}

export function endsTokens(form: Query, old: TrustReply): boolean {
  const before = formOf(old)
  return ENDS_TOKENS.some((field) => !isUntouched(field, form, before))
}

function conditionIn(line: string): Condition {
  const { claim, value } = CONDITION.exec(line)?.groups ?? {}
  if (claim && value) return [claim, value]
  throw new Error(`The condition “${line}” must be a claim, an equals sign and a value.`)
}

/** A line that was there keeps its meaning, also with an equals sign in the claim's name. */
function claimsIn(text: string | undefined, old: Condition[]): Terms['claims'] {
  const claims = new Map<string, string[]>()
  for (const line of linesIn(text)) {
    const [claim, value] = old.find((kept) => kept.join('=').trim() === line) ?? conditionIn(line)
    claims.set(claim, [...(claims.get(claim) ?? []), value])
  }
  return Object.fromEntries(claims)
}

function jwksIn(text: string): Terms['jwks'] {
  try {
    return JSON.parse(text)
  } catch {
    throw new Error('The public keys must be JSON, such as {"keys": […]}.')
  }
}

/** PUT replaces the whole trust, so what was not touched goes back exactly as it came. */
export function termsIn(form: Query, old: TrustReply | undefined): Terms {
  const before = old ? formOf(old) : {}
  const text = (field: string): string | undefined => {
    return (isUntouched(field, form, before) ? before : form)[field] || undefined
  }
  return {
    issuer: text('issuer') ?? '',
    audience: text('audience') ?? '',
    claims: claimsIn(form.claims, conditionsOf(old)),
    jwks: form.jwks ? jwksIn(form.jwks) : undefined,
    issuer_ca: form.issuer_ca,
    user_claim: text('user_claim'),
    group: text('group'),
    scopes: scopesIn(form.scopes),
    max_users: form.max_users ? Number(form.max_users) : undefined,
    delete_after: form.delete_after
  }
}
