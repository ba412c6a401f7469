import { EntitySchema } from '@mikro-orm/core'
import { KEY_PROPERTIES, type KeyRow } from './key.js'

/** An API key, or a session of the console. */
export interface ApiKeyRow extends KeyRow {
  /** For a session, the name of whoever signed in. */
  name: string
  role: string
  /** A JSON array, as a group may hold any character. Null where there are none. */
  groupNames: string | null
  /** Null for a key. For a session, `password` or the id of the key that made it. */
  sessionOf: string | null
  lastUsedAt: string | null
}

export const ApiKeyEntity = new EntitySchema<ApiKeyRow>({
  name: 'FleetAuthApiKey',
  tableName: 'fleet_auth_api_keys',
  properties: {
    ...KEY_PROPERTIES,
    name: { type: 'text' },
    role: { type: 'text' },
    groupNames: { type: 'text', nullable: true },
    sessionOf: { type: 'text', nullable: true },
    expiresAt: { type: 'text', nullable: true },
    lastUsedAt: { type: 'text', nullable: true }
  }
})
