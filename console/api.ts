// The browser's way to the admins' routes.
import { AdminClient } from '../client/admin.js'
import { type Answer, type Call, noAnswer, refusalIn } from '../client/transport.js'
import type { JoinTarget } from '../core/joining/line-to-paste.js'

/** The fields of an address or a form. */
export type Query = Record<string, string | undefined>

/** The routes sit beside /console/, under whatever prefix that has. */
const ROOT = new URL('..', location.href)
const FINAL_SLASH = /\/$/

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** btoa takes bytes as characters, and the server reads UTF-8. */
function basic(name: string, password: string): string {
  return `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`)))}`
}

/** For one admin or viewer. The password is nowhere but in here. */
export class Api extends AdminClient {
  /** Called when the password is refused. Asking on would count as guessing. */
  onRefused: (message: string) => void = () => {}

  constructor(name: string, password: string) {
    const authorization = basic(name, password)
    super(async (call) => {
      const answer = await send(call, authorization)
      if (answer.status === 401) this.onRefused(refusalIn(answer).message)
      return answer
    })
  }

  /** What the server does not state is taken from the browser's own address. */
  override async joinTarget(): Promise<JoinTarget> {
    return { url: ROOT.href.replace(FINAL_SLASH, ''), ...(await super.joinTarget()) }
  }
}

async function send(call: Call, authorization: string): Promise<Answer> {
  const { path, headers, ...request } = call
  try {
    const reply = await fetch(new URL(path, ROOT), {
      ...request,
      headers: { ...headers, authorization },
      // Or a 401 would bring up the browser's own password box.
      credentials: 'omit',
      cache: 'no-store'
    })
    const body = await reply.text()
    return { status: reply.status, headers: Object.fromEntries(reply.headers), body }
  } catch {
    throw noAnswer(call)
  }
}
