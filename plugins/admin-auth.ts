// The one place that decides who may call an admins' route: by password, API key or session.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { addressOf } from '../core/api/caller-address.js'
import type { Permission } from '../core/api-keys/roles.js'
import { FleetAuthError } from '../core/errors.js'
import { API_KEY_PREFIX } from '../core/joining/key-format.js'
import { type Admin, type Admins, refuseBothRoles } from '../core/options/admins.js'
import type { Config } from '../core/options/config.js'
import { Authenticator } from '../core/passwords/authenticator.js'
import { matchesFastHash } from '../core/passwords/hashes.js'
import { bearerToken } from '../core/tokens/claims.js'
import type { ApiKeyRole as Role } from '../core/types.js'
import type { ApiKeyRow } from '../entities/api-key.js'
import { definePlugin } from './define-plugin.js'
import { faultOf, keyRefusal } from './keys.js'
import { BY_PASSWORD, cookieNameFor, type Maker, sessionKeysIn } from './console-sessions.js'

type Hook = (request: FastifyRequest, reply: FastifyReply) => Promise<void>

export interface Caller extends Maker {
  role: Role
  /** True also for a session that was made with a key. */
  isByKey: boolean
  session?: ApiKeyRow
}

export interface AdminAuth {
  /** All that an admins' route asks about its caller. */
  callerOf: (request: FastifyRequest) => Caller
  /** For a host's routes. Throws unless the request has an admin's password or key. */
  authenticate: Hook
  /** Throws unless the caller has a role that the route's schema names. */
  authorise: Hook
  /** Judges the caller again, whose rights may have ended while the body was held back. */
  confirm: Hook
  /** As `authorise`, but knows a checker's key from memory. */
  authoriseChecker: Hook
  hasApiKey: (request: FastifyRequest) => boolean
  replace: (admins: Admins, viewers: Admins) => void
  outcomes: Authenticator<Admin>['outcomes']
}

const METHODS_WITHOUT_BODY = ['GET', 'HEAD']

const LIMITS: Record<string, string> = {
  admin: 'This route is closed to admins.',
  viewer: 'A viewer may only read. This needs an admin.',
  provisioner: "A provisioner's key may only make join keys, and revoke its own.",
  checker: "A checker's key may only check tokens."
}

/** A route that names no role is closed. */
function requirePermission({ role, isByKey }: Caller, permission: Permission): void {
  if (!permission['x-roles']?.includes(role)) {
    throw new FleetAuthError('forbidden', LIMITS[role] ?? "This key's role is not known here.")
  }
  if (isByKey && permission['x-refuses-keys']) {
    throw new FleetAuthError(
      'forbidden',
      "An API key may not do this. It needs an admin's password."
    )
  }
}

function withRoles(admins: Admins, viewers: Admins): Map<string, Admin & { role: Role }> {
  refuseBothRoles(admins, viewers)
  const staff = new Map<string, Admin & { role: Role }>()
  for (const [name, account] of admins) staff.set(name, { ...account, role: 'admin' })
  for (const [name, account] of viewers) staff.set(name, { ...account, role: 'viewer' })
  return staff
}

export default definePlugin<Config>('admin-auth', async (app, config) => {
  const { fleetApiKeys: apiKeys, log } = app
  const takesKeys = config.routes.includes('api-keys')
  const takesSessions = config.routes.includes('console')
  let staff = withRoles(config.admins, config.viewers)
  const authenticator = new Authenticator({
    kind: 'admin',
    find: (name) => staff.get(name),
    passwords: app.fleetPasswords,
    onRefused: (refused) => app.fleetEvents.emit('loginRefused', refused),
    log,
    config
  })
  const callers = new WeakMap<FastifyRequest, Caller>()

  function apiKeyIn({ headers }: FastifyRequest): string | undefined {
    const bearer = takesKeys ? bearerToken(headers.authorization) : undefined
    return bearer?.startsWith(API_KEY_PREFIX) ? bearer : undefined
  }

  async function byPassword(request: FastifyRequest, reply: FastifyReply): Promise<Caller> {
    const credentials = app.fleetBasicCredentials(request, reply)
    const address = addressOf(request)
    const readings = credentials ? [credentials] : []
    const { account } = await authenticator.admit(readings, address, request.headers.authorization)
    const { name, role, fingerprint } = account
    return { name, role, fingerprint, by: { actor: name, address }, isByKey: false }
  }

  function byKey(key: string, found: ApiKeyRow | undefined, address: string): Caller {
    const row =
      found && !found.sessionOf && matchesFastHash(found.secretHash, key) ? found : undefined
    const fault = faultOf(row)
    if (row === undefined || fault !== undefined) {
      const refusal = keyRefusal('api_key', fault ?? 'invalid')
      log.warn({ key: row?.id, address, reason: refusal.code }, 'API key refused')
      throw refusal
    }
    apiKeys.noteUse(row)
    const by = { actor: `api-key:${row.name}`, address, apiKey: row.id }
    return { name: row.name, role: row.role as Role, key: row, by, isByKey: true }
  }

  /** Prefers the newest that is valid, so that no other cookie outranks a sign-in. */
  async function findSession(keys: string[]): Promise<ApiKeyRow | undefined> {
    const found = await Promise.all(
      keys.map(async (key) => {
        const row = await apiKeys.find(key)
        return row && isSessionsKey(row, key) ? [row] : []
      })
    )
    const sessions = found.flat().sort((a, b) => Date.parse(b.createdAt) - Date.parse(a.createdAt))
    return sessions.find((session) => faultOf(session) === undefined) ?? sessions[0]
  }

  async function bySession(keys: string[], address: string): Promise<Caller> {
    const session = await findSession(keys)
    const fault = faultOf(session)
    if (session === undefined || fault !== undefined) {
      throw new FleetAuthError(
        `api_key_${fault ?? 'invalid'}`,
        'The session has ended. Sign in again.'
      )
    }
    const { name, role, sessionOf, createdBy: actor } = session
    const isByKey = sessionOf !== BY_PASSWORD
    const apiKey = isByKey && sessionOf ? sessionOf : undefined
    if (apiKey) await apiKeys.noteUseOf(apiKey)
    return { name, role: role as Role, session, by: { actor, address, apiKey }, isByKey }
  }

  /** One that was made with a password matches only while that admin is as it was. */
  function isSessionsKey({ sessionOf, secretHash, name, role }: ApiKeyRow, key: string): boolean {
    if (!sessionOf) return false
    if (sessionOf !== BY_PASSWORD) return takesKeys && matchesFastHash(secretHash, key)
    const admin = staff.get(name)
    return admin?.role === role && matchesFastHash(secretHash, key + admin.fingerprint)
  }

  async function byCredentials(request: FastifyRequest, reply: FastifyReply): Promise<Caller> {
    const key = apiKeyIn(request)
    if (key === undefined) return byPassword(request, reply)
    return byKey(key, await apiKeys.find(key), addressOf(request))
  }

  /** Credentials go before the cookie, so that a session cannot renew itself at a sign-in. */
  function identify(request: FastifyRequest, reply: FastifyReply): Promise<Caller> {
    const isConsole = takesSessions && cookieNameFor(request) !== undefined
    if (!isConsole || request.headers.authorization) return byCredentials(request, reply)
    return bySession(sessionKeysIn(request), addressOf(request))
  }

  async function authorise(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const caller = await identify(request, reply)
    requirePermission(caller, (request.routeOptions.schema ?? {}) as Permission)
    callers.set(request, caller)
  }

  function callerOf(request: FastifyRequest): Caller {
    const caller = callers.get(request)
    if (caller === undefined) throw new Error('an admin route lacks its guard')
    return caller
  }

  app.decorate('fleetAdminAuth', {
    async authenticate(request, reply) {
      requirePermission(await byCredentials(request, reply), { 'x-roles': ['admin'] })
    },
    authorise,
    async confirm(request, reply) {
      if (METHODS_WITHOUT_BODY.includes(request.method)) return
      const { key, session, name, role, fingerprint } = callerOf(request)
      const admin = staff.get(name)
      const isSameAdmin = admin?.role === role && admin.fingerprint === fingerprint
      if (key || session || !isSameAdmin) await authorise(request, reply)
    },
    async authoriseChecker(request, reply) {
      const key = bearerToken(request.headers.authorization) ?? ''
      const found = await apiKeys.findChecker(key)
      if (found === undefined) await authorise(request, reply)
      else callers.set(request, byKey(key, found, addressOf(request)))
    },
    hasApiKey: (request) => apiKeyIn(request) !== undefined,
    callerOf,
    replace(admins, viewers) {
      staff = withRoles(admins, viewers)
    },
    outcomes: authenticator.outcomes
  })
})
