// Signing in to the console and out. Only its own page calls these, so no document lists them.
import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { invalidField } from '../core/api/fields.js'
import type { SessionReply } from '../core/api/replies.js'
import { FleetAuthError } from '../core/errors.js'
import type { Caller } from '../plugins/admin-auth.js'
import { cookieNameFor } from '../plugins/console-sessions.js'
import { send } from '../plugins/content-types/reply.js'
import { Exactly, openTo } from './shared/schemas.js'

/** The routes' root as the browser sees it, which a proxy may hide from us. */
const CookiePath = Exactly({ path: Type.Optional(Type.String()) })
type WithPath = { Body: Static<typeof CookiePath> }

const SESSION_ROUTE = { ...openTo('admin', 'viewer'), hide: true }
const WITH_PATH = { schema: { ...SESSION_ROUTE, body: CookiePath } }
/** Printable ASCII with no semicolon, which would begin another attribute. */
const COOKIE_PATH = /^\/[\x21-\x3a\x3c-\x7e]{0,999}$/

/** Checks the request at once, and gives a way to write its Set-Cookie header later. */
function cookieWriter(request: FastifyRequest<WithPath>): (key: string, seconds: number) => string {
  const name = cookieNameFor(request)
  if (name === undefined) throw new FleetAuthError('forbidden', 'Only the console may call this.')
  const { path = '/' } = request.body
  if (!COOKIE_PATH.test(path)) throw invalidField('path', 'must be the path of a URL')
  // A browser would drop a Secure cookie there. Behind a proxy, only it knows the scheme.
  const secure = request.headers.origin?.startsWith('http://') ? '' : '; Secure'
  return (key, seconds) =>
    `${name}=${key}; Path=${path}; Max-Age=${seconds}; HttpOnly; SameSite=Strict${secure}`
}

function sessionReply({ name, role, isByKey }: Caller, expiresAt: string | null): SessionReply {
  return { name, role: role as SessionReply['role'], by_key: isByKey, expires_at: expiresAt }
}

export default async function consoleSessionRoutes(app: FastifyInstance): Promise<void> {
  const sessions = app.fleetConsoleSessions
  const { callerOf } = app.fleetAdminAuth

  app.post<WithPath>('/console/session', WITH_PATH, async (request, reply) => {
    const [caller, cookie] = [callerOf(request), cookieWriter(request)]
    if (caller.session) throw new FleetAuthError('forbidden', 'A session cannot renew itself.')
    const { row, key } = await sessions.open(caller)
    const seconds = Math.ceil((Date.parse(row.expiresAt ?? '') - Date.now()) / 1000)
    reply.header('set-cookie', cookie(key, seconds))
    return send(reply, 200, sessionReply(caller, row.expiresAt))
  })

  app.get('/console/session', { schema: SESSION_ROUTE }, async (request, reply) => {
    const caller = callerOf(request)
    return send(reply, 200, sessionReply(caller, caller.session?.expiresAt ?? null))
  })

  app.post<WithPath>('/console/session/end', WITH_PATH, async (request, reply) => {
    const [{ session, by }, cookie] = [callerOf(request), cookieWriter(request)]
    if (session) await sessions.end(session, by)
    return send(reply.header('set-cookie', cookie('', 0)), 200, {})
  })
}
