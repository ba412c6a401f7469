// The console's sessions. Each is an unlisted API key, which the browser keeps in a cookie.
import type { FastifyRequest } from 'fastify'
import { CONSOLE_HEADER } from '../core/api-keys/roles.js'
import { isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { Throttle } from '../core/passwords/throttle.js'
import type { ApiKeyRow } from '../entities/api-key.js'
import type { Actor } from '../store/writes/unit-of-work.js'
import { newApiKey } from './api-keys/rows.js'
import { definePlugin } from './define-plugin.js'
import { addKey, type NewKey, requireUsable } from './keys.js'

/** Whoever signs in: with a key, or with the password whose fingerprint is given. */
export interface Maker {
  name: string
  role: string
  by: Actor
  key?: ApiKeyRow | undefined
  fingerprint?: string | undefined
}

export interface ConsoleSessions {
  open: (maker: Maker) => Promise<NewKey<ApiKeyRow>>
  /** Resolves once no replica accepts it. */
  end: (session: ApiKeyRow, by: Actor) => Promise<void>
}

export const BY_PASSWORD = 'password'

const LIFETIME_MS = 12 * 3600_000
/** So that a viewer, who may change nothing else, cannot quickly fill the database. */
const MAX_SIGN_INS_A_MINUTE = 60
const LABEL = /^[\w-]{1,40}$/

/**
 * Undefined for a call that is not the console's. A page of another origin can set the header only
 * if a host's CORS rules let it, so the browser's own word on the origin counts too.
 */
export function cookieNameFor({ headers }: FastifyRequest): string | undefined {
  const label = headers[CONSOLE_HEADER]
  const isOwnPage = (headers['sec-fetch-site'] ?? 'same-origin') === 'same-origin'
  return isOwnPage && typeof label === 'string' && LABEL.test(label)
    ? `fleet_auth_${label}`
    : undefined
}

/**
 * There may be several, since a sibling subdomain can set a cookie of this name for the whole
 * domain. The prefix __Host- would forbid that, but it allows neither a path nor plain HTTP, and an
 * older replica would not find the cookie.
 */
export function sessionKeysIn(request: FastifyRequest): string[] {
  const name = cookieNameFor(request)
  if (name === undefined) return []
  const cookies = (request.headers.cookie ?? '').split(';').map((cookie) => cookie.trim())
  return cookies
    .filter((cookie) => cookie.startsWith(`${name}=`))
    .map((cookie) => cookie.slice(name.length + 1))
}

export default definePlugin('console-sessions', async (app) => {
  const { fleetWrites: writes, log } = app
  const signIns = new Throttle(MAX_SIGN_INS_A_MINUTE, 60)

  app.decorate('fleetConsoleSessions', {
    async open({ name, role, by, key: parent, fingerprint }) {
      const retryAfter = signIns.blockedFor(by.actor)
      if (retryAfter > 0) {
        throw new FleetAuthError('too_many_attempts', 'Too many sign-ins in a minute.', retryAfter)
      }
      signIns.count(by.actor)

      const now = Date.now()
      const latest = isoTime(now + LIFETIME_MS)
      const expiresAt = parent?.expiresAt && parent.expiresAt < latest ? parent.expiresAt : latest
      const sessionOf = parent?.id ?? BY_PASSWORD
      const times = { createdAt: isoTime(now), expiresAt }
      const made = newApiKey({ name, role, createdBy: by.actor, ...times, sessionOf }, fingerprint)
      await writes.commit(by, {
        apiKeys: [made.row.id, ...(parent ? [parent.id] : [])],
        decide(unit) {
          if (parent) requireUsable('api_key', unit.apiKeys.get(parent.id))
          addKey(unit.apiKeys, made.row)
        }
      })
      log.info(by, 'signed in to the console')
      return made
    },

    async end({ id }, by) {
      await writes.commitAndWait(by, {
        apiKeys: [id],
        decide: (unit) => unit.apiKeys.set(id, undefined)
      })
    }
  })
})
