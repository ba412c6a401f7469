// The browser's way to the admins' routes.
import { AdminClient } from '../client/admin.js'
import { type Answer, type Call, noAnswer, refusalIn } from '../client/transport.js'
import type { FleetAuthError } from '../core/errors.js'
import type { JoinTarget } from '../core/joining/join-command.js'

/** The fields of an address or a form. */
export type Query = Record<string, string | undefined>

/** The routes sit beside /console/, under whatever prefix that has. */
export const ROOT = new URL('..', location.href)
const FINAL_SLASH = /\/$/

/** The session's cookie counts only beside this. Cookies ignore ports, so it is named by ours. */
const CONSOLE_HEADER = { 'x-fleet-auth-console': location.port || location.protocol.slice(0, -1) }

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Calls with the session's cookie, which the page itself cannot read. */
export class Api extends AdminClient {
  constructor(onRefused: (refusal: FleetAuthError) => void) {
    super(async (call) => {
      const answer = await send(call)
      if (answer.status === 401) onRefused(refusalIn(answer))
      return answer
    })
  }

  /** What the server does not state is taken from the browser's own address. */
  override async joinTarget(): Promise<JoinTarget> {
    return { url: ROOT.href.replace(FINAL_SLASH, ''), ...(await super.joinTarget()) }
  }
}

export async function send(call: Call): Promise<Answer> {
  const { path, headers, ...request } = call
  try {
    const reply = await fetch(new URL(path, ROOT), {
      ...request,
      // Or the browser would add a password that it remembers, which no sign-out ends.
      headers: { authorization: '', ...headers, ...CONSOLE_HEADER },
      // Also a proxy's cookie, and a client certificate.
      credentials: 'same-origin',
      // Under the page's no-referrer, a browser may hide the Origin, which tells of plain HTTP.
      referrerPolicy: 'same-origin',
      cache: 'no-store'
    })
    const body = await reply.text()
    return { status: reply.status, headers: Object.fromEntries(reply.headers), body }
  } catch {
    throw noAnswer(call)
  }
}
