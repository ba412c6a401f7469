// How a client reaches the routes, and what it makes of their answers.
import { FleetAuthError, type FleetAuthErrorCode } from '../core/errors.js'
import { ifPossible } from './failures.js'

export interface Call {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE'
  /** With its query, and with no slash in front, as the routes may be under a prefix. */
  path: string
  headers: Record<string, string>
  body?: string
  signal?: AbortSignal
}

export interface Answer {
  status: number
  /** By their names in lower case. */
  headers: Record<string, string | undefined>
  body: string
}

/** Adds the address and the credentials. Where nothing comes back, it throws. */
export type Transport = (call: Call) => Promise<Answer>

export type Query = Record<string, string | number | boolean | undefined>

const HEADERS_OF_REFUSALS = ['www-authenticate', 'retry-after']

/** Leaves out what is empty, which the routes take as absent. */
export function queryString(query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== '')
  const pairs = given.map(([name, value]) => [name, String(value)] as [string, string])
  return pairs.length === 0 ? '' : `?${new URLSearchParams(pairs)}`
}

/** The body of a success. Anything else is thrown, also a proxy's own page. */
export function replyIn<Reply>(answer: Answer): Reply {
  const reply = jsonIn(answer.body)
  if (answer.status >= 300 || reply === undefined) throw refusalIn(answer)
  return reply as Reply
}

function jsonIn(text: string): object | undefined {
  return ifPossible(() => JSON.parse(text)) ?? undefined
}

/** Empty for text that is no JSON object. */
export function fieldsOf(json: string): Record<string, unknown> {
  return Object(jsonIn(json))
}

/** For a person to read, so a host's or a proxy's own message is kept too. */
export function refusalIn({ status, headers, body }: Answer): FleetAuthError {
  const { error, message }: { error?: FleetAuthErrorCode; message?: unknown } = jsonIn(body) ?? {}
  const refusal = new FleetAuthError(
    error ?? 'store_unavailable',
    String(message ?? `The server answered ${status}.`),
    Number(headers['retry-after']) || undefined
  )
  const kept = Object.entries(headers).filter(([name]) => HEADERS_OF_REFUSALS.includes(name))
  // A later server may have codes whose status is not known here.
  const statusCode = error === undefined ? refusal.statusCode : status
  return Object.assign(refusal, { statusCode, headers: Object.fromEntries(kept) })
}
