import { EntitySchema } from '@mikro-orm/core'
import { KEY_PROPERTIES, type KeyRow } from './key.js'

export interface JoinKeyRow extends KeyRow {
  groupName: string | null
  prefix: string | null
  /** For a re-imaged machine: the one user that the key is for. It ends with that user. */
  userName: string | null
  userArrivedAt: string | null
  note: string | null
  uses: number
  used: number
  expiresAt: string
  /** The id of the provisioner's API key that made it. It is revoked with that. */
  madeWith: string | null
  /** In seconds. */
  deleteAfter: number | null
}

export const JoinKeyEntity = new EntitySchema<JoinKeyRow>({
  name: 'FleetAuthJoinKey',
  tableName: 'fleet_auth_join_keys',
  properties: {
    ...KEY_PROPERTIES,
    groupName: { type: 'text', nullable: true },
    prefix: { type: 'text', nullable: true },
    userName: { type: 'text', nullable: true },
    userArrivedAt: { type: 'text', nullable: true },
    note: { type: 'text', nullable: true },
    uses: { type: 'number' },
    used: { type: 'number' },
    expiresAt: { type: 'text' },
    madeWith: { type: 'text', nullable: true },
    deleteAfter: { type: 'number', nullable: true }
  }
})
