// How a client gets the server's CA: the first by a pin, and the next from a server that it trusts.
import { X509Certificate } from 'node:crypto'
import { ifPossible, permanentError } from '../failures.js'
import type { HttpOptions } from '../http/index.js'
import { ownRefusalIn } from '../refusals.js'
import type { Answer, Call } from '../transport.js'
import { isBusy, refusal } from './errors.js'

export const GET_CA: Call = { method: 'GET', path: 'ca.pem', headers: {} }
export const CA_TIMEOUT_MS = 5000
export const CA_REFRESH_MS = 12 * 3600_000

/** Sends `GET_CA` on a new connection, with this trust alone. */
export type GetCa = (trust: Pick<HttpOptions, 'ca' | 'pin' | 'timeoutMs'>) => Promise<Answer>

export function isCertificate(text = ''): boolean {
  return ifPossible(() => new X509Certificate(text)) !== undefined
}

export async function caByPin(get: GetCa, url: string, pin?: string): Promise<string> {
  const answer = await get({ pin })
  if (answer.status !== 200 || !isCertificate(answer.body)) {
    if (isBusy(answer) || !ownRefusalIn(answer)) throw refusal(answer, 'The call for ca.pem')
    const hint = 'Check the address. Without a generated CA, leave the pin out.'
    throw permanentError(`${url}/ca.pem gave ${answer.status} and no CA. ${hint}`)
  }
  // It throws unless the CA vouches for the server.
  await get({ ca: answer.body })
  return answer.body
}

/** The CA in a trusted server's answer to `GET_CA`, if it is new and vouches for that server. */
export async function nextCa(
  get: GetCa,
  answer: Answer,
  known?: string
): Promise<string | undefined> {
  if (isBusy(answer)) throw refusal(answer)
  // An app that embeds fleet-auth has no such route, so a 404 is no trouble, whoever sends it.
  if (answer.status !== 200 || !isCertificate(answer.body)) return undefined
  if (answer.body === known) return undefined
  const again = await get({ ca: answer.body, timeoutMs: CA_TIMEOUT_MS })
  // Another replica may have answered, for which it vouches though not for the first.
  return again.body === answer.body ? answer.body : undefined
}
