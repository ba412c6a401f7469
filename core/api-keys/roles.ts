import type { ApiKeyRole } from '../types.js'

export const ROLES: readonly ApiKeyRole[] = ['admin', 'viewer', 'provisioner', 'checker']

/** Whom a route lets in. It is part of the route's schema, and so of the OpenAPI document. */
export interface Permission {
  'x-roles'?: readonly ApiKeyRole[]
  /** Only for a caller that gave a password, so that no key can outlive itself. */
  'x-refuses-keys'?: boolean
}

/** Marks a call as the console's. Another site cannot set it. Its value ends the cookie's name. */
export const CONSOLE_HEADER = 'x-fleet-auth-console'
