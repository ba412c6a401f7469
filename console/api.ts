import type { JoinTarget } from '../core/joining/line-to-paste.js'
import type { Page } from '../core/types.js'

export type Query = Record<string, string | undefined>

/** The routes sit beside /console/, under whatever prefix that has. */
const ROOT = new URL('..', location.href)
const PAGE_SIZE = '50'
const NEXT_LINK = /<([^>]*)>; rel="next"/
const FINAL_SLASH = /\/$/

export function queryString(query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => !!entry[1])
  return given.length === 0 ? '' : `?${new URLSearchParams(given)}`
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** btoa takes bytes as characters, and the server reads UTF-8. */
function basic(name: string, password: string): string {
  return `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`)))}`
}

/** The admins' routes, for one admin or viewer. The password is nowhere but in here. */
export class Api {
  readonly #authorization: string
  /** Called when the password is refused. Asking on would count as guessing. */
  onRefused: (message: string) => void = () => {}

  constructor(name: string, password: string) {
    this.#authorization = basic(name, password)
  }

  async get<Reply>(path: string, signal?: AbortSignal): Promise<Reply> {
    return (await this.#send(path, { signal })).json()
  }

  async page<Item>(path: string, query: Query, signal?: AbortSignal): Promise<Page<Item>> {
    const reply = await this.#send(path + queryString({ limit: PAGE_SIZE, ...query }), { signal })
    // Only the cursor is taken, as a proxy may hide a part of the link's path.
    const link = NEXT_LINK.exec(reply.headers.get('link') ?? '')?.[1]
    const next = link && new URL(link, ROOT).searchParams.get('after')
    return { items: await reply.json(), next: next || undefined }
  }

  async post<Reply>(path: string, body: object): Promise<Reply> {
    const headers = { 'content-type': 'application/json' }
    return (await this.#send(path, { method: 'POST', headers, body: JSON.stringify(body) })).json()
  }

  async joinTarget(): Promise<JoinTarget> {
    const stated = await this.get<Partial<JoinTarget>>('console/join-target.json')
    return { url: ROOT.href.replace(FINAL_SLASH, ''), ...stated }
  }

  async #send(path: string, request: RequestInit): Promise<Response> {
    const reply = await fetch(new URL(path, ROOT), {
      ...request,
      headers: {
        ...request.headers,
        accept: 'application/json',
        authorization: this.#authorization
      },
      // Or a 401 would bring up the browser's own password box.
      credentials: 'omit',
      cache: 'no-store'
    }).catch(() => {
      const doubt = request.method === 'POST' ? ' The change may or may not have been made.' : ''
      throw new Error(`The server did not answer.${doubt}`)
    })
    if (reply.ok) return reply

    const refusal = await reply.json().catch(() => undefined)
    const message = String(refusal?.message ?? `The server answered ${reply.status}.`)
    if (reply.status === 401) this.onRefused(message)
    throw new Error(message)
  }
}
