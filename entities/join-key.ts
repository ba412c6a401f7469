import { EntitySchema } from '@mikro-orm/core'

export interface JoinKeyRow {
  id: string
  secretHash: string
  groupName: string | null
  /** As in a user's row. */
  scopes: string | null
  prefix: string | null
  /** For a re-imaged machine: the one user that the key is for. It ends with that user. */
  userName: string | null
  userArrivedAt: string | null
  note: string | null
  uses: number
  used: number
  revoked: boolean
  createdAt: string
  createdBy: string
  expiresAt: string
  /** The id of the provisioner's API key that made it. It is revoked with that. */
  madeWith: string | null
}

export const JoinKeyEntity = new EntitySchema<JoinKeyRow>({
  name: 'FleetAuthJoinKey',
  tableName: 'fleet_auth_join_keys',
  properties: {
    id: { type: 'text', primary: true },
    secretHash: { type: 'text' },
    groupName: { type: 'text', nullable: true },
    scopes: { type: 'text', nullable: true },
    prefix: { type: 'text', nullable: true },
    userName: { type: 'text', nullable: true },
    userArrivedAt: { type: 'text', nullable: true },
    note: { type: 'text', nullable: true },
    uses: { type: 'number' },
    used: { type: 'number' },
    revoked: { type: 'boolean' },
    createdAt: { type: 'text' },
    createdBy: { type: 'text' },
    expiresAt: { type: 'text' },
    madeWith: { type: 'text', nullable: true }
  }
})
