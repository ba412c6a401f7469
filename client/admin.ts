// The admins' routes as typed calls, for the console and the commands.
import { nameProblem } from '../core/api/fields.js'
import type {
  ApiKeyReply,
  ChangeReply,
  CredentialsReply,
  JoinKeyReply,
  Reply as RouteForm,
  SelectionReply,
  SummaryReply,
  TrustReply,
  UserReply
} from '../core/api/replies.js'
import type { JoinTarget } from '../core/joining/join-command.js'
import type {
  AccessUpdate,
  ApiKeyFields,
  JoinKeyFields,
  KeyRevocation,
  Page,
  PageQuery,
  TrustFields,
  UserAccess
} from '../core/types.js'
import { usableReason } from '../core/users/bans.js'
import type { FilterFields, WhereFilterName } from '../core/users/filter-table.js'
import { type Query, queryString, refusalIn, replyIn, type Transport } from './transport.js'

export interface NewUser extends UserAccess {
  'user-name'?: string
  'agent-id'?: string
  password?: string
}

export interface AuditFilters {
  since?: string
  user?: string
  batch?: string
  action?: string
  actor?: string
  fold?: boolean
}

interface BanDetails {
  reason?: string | undefined
  batch?: string | undefined
}

export type Where = (FilterFields<WhereFilterName> & { users?: string[] }) | { all: true }

/** The routes under /fleet. */
export type BulkAction = 'ban' | 'unban' | 'end-tokens' | 'update' | 'delete'

export interface Selection extends BanDetails {
  where: Where
  /** For `update`. */
  set?: RouteForm<AccessUpdate>
  keep_tokens?: boolean
  /** For `delete`. */
  at_most?: number
  dry_run?: boolean
}

/** A query's values may be text already, as from an address bar. */
type ListQuery<Fields = unknown> = {
  [Name in keyof (Fields & PageQuery)]?: (Fields & PageQuery)[Name] | string
}

/** A name that no user or key can have, and that a URL can carry. */
export const NOBODY = ':'

const NEXT_LINK = /<[^>?]*\?([^>]*)>; rel="next"/
const ACCEPT = { accept: 'application/json' }

/** An invalid name, such as `..`, could reach another route, so `NOBODY` is sent instead. */
function segment(name: string): string {
  const normal = name.normalize()
  return encodeURIComponent(nameProblem(normal) === undefined ? normal : NOBODY)
}

export class AdminClient {
  readonly #send: Transport

  constructor(transport: Transport) {
    this.#send = transport
  }

  summary(signal?: AbortSignal): Promise<SummaryReply> {
    return this.#get('fleet', signal)
  }

  createUser(fields: NewUser): Promise<CredentialsReply> {
    return this.#post('user', fields)
  }

  getUser(name: string): Promise<UserReply> {
    return this.#get(`user/${segment(name)}`)
  }

  listUsers(
    query: ListQuery<FilterFields & { sort?: string; count?: boolean }>,
    signal?: AbortSignal
  ): Promise<Page<UserReply>> {
    return this.#page('user', { ...query, details: true }, signal)
  }

  setPassword(
    name: string,
    fields: { password?: string; grace?: number }
  ): Promise<CredentialsReply> {
    return this.#post(`user/${segment(name)}/password`, fields)
  }

  changeUsers(action: BulkAction, selection: Selection): Promise<SelectionReply> {
    return this.#postWithDetails(`fleet/${action}`, selection)
  }

  createJoinKey({ deleteAfter, ...terms }: JoinKeyFields): Promise<JoinKeyReply & { key: string }> {
    return this.#post('join-key', { ...terms, delete_after: deleteAfter })
  }

  listJoinKeys(query: ListQuery, signal?: AbortSignal): Promise<Page<JoinKeyReply>> {
    return this.#page('join-key', query, signal)
  }

  revokeJoinKey(
    id: string,
    fields: { ban?: boolean; reason?: string | undefined }
  ): Promise<KeyRevocation> {
    return this.#postWithDetails(`join-key/${segment(id)}/revoke`, fields)
  }

  createApiKey(terms: ApiKeyFields): Promise<ApiKeyReply & { key: string }> {
    return this.#post('api-key', terms)
  }

  listApiKeys(query: ListQuery, signal?: AbortSignal): Promise<Page<ApiKeyReply>> {
    return this.#page('api-key', query, signal)
  }

  revokeApiKey(id: string): Promise<object> {
    return this.#post(`api-key/${segment(id)}/revoke`, {})
  }

  putTrust(
    name: string,
    fields: RouteForm<TrustFields>
  ): Promise<TrustReply & { created: boolean; changed: boolean }> {
    return this.#post(`trust/${segment(name)}`, fields, 'PUT')
  }

  getTrust(name: string): Promise<TrustReply> {
    return this.#get(`trust/${segment(name)}`)
  }

  listTrusts(query: ListQuery, signal?: AbortSignal): Promise<Page<TrustReply>> {
    return this.#page('trust', query, signal)
  }

  async deleteTrust(name: string): Promise<void> {
    const path = `trust/${segment(name)}`
    const answer = await this.#send({ method: 'DELETE', path, headers: ACCEPT })
    if (answer.status !== 204) throw refusalIn(answer)
  }

  /** As much as the server knows of how machines reach it. */
  joinTarget(): Promise<Partial<JoinTarget>> {
    return this.#get('console/join-target.json')
  }

  listChanges(query: ListQuery<AuditFilters>, signal?: AbortSignal): Promise<Page<ChangeReply>> {
    return this.#page('audit', query, signal)
  }

  async #get<Reply>(path: string, signal?: AbortSignal): Promise<Reply> {
    return replyIn(await this.#send({ method: 'GET', path, headers: ACCEPT, signal }))
  }

  async #post<Reply>(
    path: string,
    fields: object,
    method: 'POST' | 'PUT' = 'POST'
  ): Promise<Reply> {
    const headers = { ...ACCEPT, 'content-type': 'application/json' }
    const body = JSON.stringify(fields)
    return replyIn(await this.#send({ method, path, headers, body }))
  }

  /** A reason that the server would refuse must not hold up the ban. */
  #postWithDetails<Reply>(path: string, fields: BanDetails): Promise<Reply> {
    return this.#post(path, { ...fields, reason: usableReason(fields.reason) })
  }

  async #page<Item>(route: string, query: Query, signal?: AbortSignal): Promise<Page<Item>> {
    const path = route + queryString(query)
    const answer = await this.#send({ method: 'GET', path, headers: ACCEPT, signal })
    // Only the cursor is taken, as a proxy may hide a part of the link's path.
    const nextQuery = NEXT_LINK.exec(answer.headers.link ?? '')?.[1]
    const next = new URLSearchParams(nextQuery).get('after') ?? undefined
    const total = answer.headers['x-total-count']
    const lastId = answer.headers['x-last-id']
    return {
      items: replyIn(answer),
      next,
      ...(lastId && { lastId }),
      ...(total && { total: Number(total) })
    }
  }
}
