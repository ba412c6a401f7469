// The calls that begin, find and end the session.
import { type Answer, refusalIn, replyIn } from '../client/transport.js'
import type { SessionReply } from '../core/api/replies.js'
import { ROOT, send } from './send.js'

export type Credentials = { name: string; password: string } | { key: string }

const ACCEPT = { accept: 'application/json' }
const API_KEY = /^faak_[\w-]+$/
const NO_API_KEY = 'That is no API key. One begins with faak_ and has no spaces.'
const KEYS_NOT_TAKEN = 'This server takes no API keys. Sign in with a password.'
const COOKIE_REFUSED =
  "The browser did not send the session's cookie back. Allow cookies for this site, " +
  'and let any proxy pass them on.'

function get(path: string): Promise<Answer> {
  return send({ method: 'GET', path, headers: ACCEPT })
}

/** Only the browser knows the cookie's path, as a proxy may hide a part of it. */
function post(path: string, more: Record<string, string> = {}): Promise<Answer> {
  const headers = { ...ACCEPT, 'content-type': 'application/json', ...more }
  return send({ method: 'POST', path, headers, body: JSON.stringify({ path: ROOT.pathname }) })
}

function authorizationOf(credentials: Credentials): string {
  if ('key' in credentials) {
    if (!API_KEY.test(credentials.key)) throw new Error(NO_API_KEY)
    return `Bearer ${credentials.key}`
  }
  // btoa takes bytes as characters, and the server reads UTF-8.
  const bytes = new TextEncoder().encode(`${credentials.name}:${credentials.password}`)
  return `Basic ${btoa(String.fromCharCode(...bytes))}`
}

/** The password or key is sent this once, and kept nowhere. */
export async function beginSession(credentials: Credentials): Promise<SessionReply> {
  const answer = await post('console/session', { authorization: authorizationOf(credentials) })
  const isKeyIgnored = 'key' in credentials && refusalIn(answer).code === 'invalid_credentials'
  if (isKeyIgnored) throw new Error(KEYS_NOT_TAKEN)
  const begun = replyIn<SessionReply>(answer)

  // The session has begun, even if this look at its cookie fails.
  const identity = await currentSession().catch(() => begun)
  if (identity === undefined) throw new Error(COOKIE_REFUSED)
  return identity
}

export async function currentSession(): Promise<SessionReply | undefined> {
  const answer = await get('console/session')
  return answer.status === 401 ? undefined : replyIn(answer)
}

export async function endSession(): Promise<void> {
  const answer = await post('console/session/end')
  // The server's own 401 means that it had ended already. A proxy's does not.
  if (answer.status !== 401 || refusalIn(answer).statusCode !== 401) replyIn(answer)
}

/** A host without the list's group may answer there with anything, also a page of its own. */
export async function isMounted(list: 'api-key' | 'trust'): Promise<boolean> {
  const { status, body } = await get(`${list}?limit=1`)
  const isOutage = status >= 500
  return isOutage || (status === 200 && body.startsWith('['))
}
