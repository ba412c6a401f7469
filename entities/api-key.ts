import { EntitySchema } from '@mikro-orm/core'

/** An API key, or a session of the console. */
export interface ApiKeyRow {
  id: string
  secretHash: string
  /** For a session, the name of whoever signed in. */
  name: string
  role: string
  /** A JSON array, as a group may hold any character. Null where there are none. */
  groupNames: string | null
  /** As in a user's row. */
  scopes: string | null
  /** Null for a key. For a session, `password` or the id of the key that made it. */
  sessionOf: string | null
  revoked: boolean
  createdAt: string
  createdBy: string
  expiresAt: string | null
  lastUsedAt: string | null
}

export const ApiKeyEntity = new EntitySchema<ApiKeyRow>({
  name: 'FleetAuthApiKey',
  tableName: 'fleet_auth_api_keys',
  properties: {
    id: { type: 'text', primary: true },
    secretHash: { type: 'text' },
    name: { type: 'text' },
    role: { type: 'text' },
    groupNames: { type: 'text', nullable: true },
    scopes: { type: 'text', nullable: true },
    sessionOf: { type: 'text', nullable: true },
    revoked: { type: 'boolean' },
    createdAt: { type: 'text' },
    createdBy: { type: 'text' },
    expiresAt: { type: 'text', nullable: true },
    lastUsedAt: { type: 'text', nullable: true }
  }
})
