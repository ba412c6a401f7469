// Declares the admins' routes. A declaration says who may call, what comes in and what goes out.
// The path's parameters, the usual errors and the types of the handler follow from that.
import { type Static, type TObject, type TSchema, Type } from '@sinclair/typebox'
import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  HTTPMethods,
  RouteShorthandOptions
} from 'fastify'
import { MAX_PAGE_SIZE } from '../../core/api/paging.js'
import type { FleetAuthErrorCode } from '../../core/errors.js'
import type { ApiKeyRole, Page } from '../../core/types.js'
import type { Caller } from '../../plugins/admin-auth.js'
import { send } from '../../plugins/content-types/reply.js'
import { forwardedPrefix } from './forwarded-prefix.js'
import { BODY_ERRORS, CALLER_ERRORS, errors, Exactly, FIELD_ERRORS, openTo } from './schemas.js'

type Route = `${'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'} /${string}`

/** The names that follow a colon in a path. */
type ParamsOf<Path> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | ParamsOf<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never

interface Call<Path, Body extends TObject, Query extends TObject> {
  params: Record<ParamsOf<Path>, string>
  body: Static<Body>
  query: Static<Query>
  caller: Caller
  /** Whom the audit trail names. */
  by: Caller['by']
  reply: FastifyReply
}

interface Declaration<Path, Body extends TObject, Query extends TObject, Result> {
  operationId: string
  summary: string
  description?: string
  roles: ApiKeyRole[]
  /** The caller must give a password, and not an API key. */
  refusesKeys?: true
  body?: Body
  /** By default, any query is refused. */
  query?: Query
  /** Only for the routes that POA's clients call, which may send a query that means nothing. */
  ignoresQuery?: true
  /** The errors beyond those that any such route can give. */
  errors?: FleetAuthErrorCode[]
  options?: Pick<RouteShorthandOptions, 'config' | 'preValidation'>
  handle: (call: Call<Path, Body, Query>) => Promise<Result>
}

export const PAGE_FIELDS = {
  limit: Type.Optional(Type.Integer({ minimum: 1, maximum: MAX_PAGE_SIZE })),
  after: Type.Optional(
    Type.String({ description: 'Taken from the `Link` header of the page before' })
  )
}
const PageQuery = Exactly(PAGE_FIELDS)
const PARAM_EXAMPLES: Record<string, string> = { username: 'node-1', name: 'ci' }

export class AdminRoutes {
  readonly #app: FastifyInstance
  readonly #tag: string

  /** The tag is the heading of these routes in the OpenAPI document. */
  constructor(app: FastifyInstance, tag: string) {
    this.#app = app
    this.#tag = tag
  }

  /** Replies with what the handler returns. The default status is 200. */
  add<Path extends Route, Body extends TObject, Query extends TObject, Reply extends TSchema>(
    route: Path,
    declaration: Declaration<Path, Body, Query, NoInfer<Static<Reply>>> & {
      status?: 204
      reply: Reply
    }
  ): void {
    const { status = 200, reply, handle } = declaration
    this.addCustom(route, {
      ...declaration,
      replies: { [status]: reply },
      async handle(call) {
        const result = await handle(call)
        return send(call.reply, status, reply.type === 'null' ? undefined : (result as object))
      }
    })
  }

  /** Replies with the page that the handler returns. A `query` must include `PAGE_FIELDS`. */
  addList<Path extends Route, Item extends TObject, Query extends TObject = typeof PageQuery>(
    route: Path,
    declaration: Declaration<Path, TObject, Query, Page<NoInfer<Static<Item>>>> & {
      item: Item
      pageDescription?: string
    }
  ): void {
    const { item, pageDescription = '100 at a time by default', handle } = declaration
    this.addCustom(route, {
      query: PageQuery as TObject as Query,
      ...declaration,
      replies: { 200: PageOf(item, pageDescription) },
      handle: async (call) => sendPage(call.reply, await handle(call))
    })
  }

  /** For a handler that sends its own reply, because it streams or chooses the status. */
  addCustom<Path extends Route, Body extends TObject, Query extends TObject>(
    route: Path,
    declaration: Declaration<Path, Body, Query, unknown> & { replies: Record<number, TSchema> }
  ): void {
    const [method, url] = route.split(' ') as [HTTPMethods, string]
    const { operationId, summary, description, body, query = Exactly({}) } = declaration
    const params = url
      .match(/(?<=:)\w+/g)
      ?.map((name) => [name, Type.String({ examples: [PARAM_EXAMPLES[name] ?? `<${name}>`] })])
    const codes = [...CALLER_ERRORS, ...FIELD_ERRORS]
    if (method !== 'GET') codes.push('store_full')
    if (body) codes.push(...BODY_ERRORS)

    const schema = {
      tags: [this.#tag],
      operationId,
      summary,
      ...(description && { description }),
      ...openTo(...declaration.roles),
      ...(declaration.refusesKeys && { 'x-refuses-keys': true, security: [{ admin: [] }] }),
      ...(params && { params: Type.Object(Object.fromEntries(params)) }),
      ...(!declaration.ignoresQuery && { querystring: query }),
      ...(body && { body }),
      response: { ...declaration.replies, ...errors(...codes, ...(declaration.errors ?? [])) }
    }
    const { callerOf } = this.#app.fleetAdminAuth
    const handler = async (request: FastifyRequest, reply: FastifyReply): Promise<unknown> => {
      const { params, body, query } = request
      const caller = callerOf(request)
      const call = { params, body, query, caller, by: caller.by, reply }
      return declaration.handle(call as Call<Path, Body, Query>)
    }
    this.#app.route({ ...declaration.options, method, url, schema, handler })
  }
}

export function PageOf(item: TSchema, description: string): TSchema {
  return Type.Array(item, {
    description,
    headers: { Link: Type.String({ description: '`rel="next"`, while there is more' }) }
  })
}

export function sendPage(
  reply: FastifyReply,
  { items, next, total, lastId }: Page<object>
): FastifyReply {
  if (total !== undefined) reply.header('x-total-count', total)
  if (lastId !== undefined) reply.header('x-last-id', lastId)
  if (next !== undefined) {
    const { pathname, searchParams } = new URL(
      reply.request.originalUrl.replace(/^\/+/, '/'),
      'https://origin.invalid'
    )
    searchParams.set('after', next)
    // The link starts at the root, because clients may append it to the origin.
    const path = forwardedPrefix(reply.request) + pathname
    reply.header('link', `<${path}?${searchParams.toString()}>; rel="next"`)
  }
  return send(reply, 200, items)
}
