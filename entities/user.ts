import { EntitySchema } from '@mikro-orm/core'

export interface UserRow {
  name: string
  passwordHash: string
  /** Random. A token carries it, and is valid only while it matches. */
  generation: string
  active: boolean
  agentId: string | null
  /** UTC with six decimals and no zone letter, which a Date cannot hold. */
  createdAt: string
  /**
   * The old password of a rotation, and the generation of its tokens. Both work until
   * `previousUntil`.
   */
  previousHash: string | null
  previousGeneration: string | null
  previousUntil: string | null
}

export const UserEntity = new EntitySchema<UserRow>({
  name: 'FleetAuthUser',
  tableName: 'fleet_auth_users',
  properties: {
    name: { type: 'text', primary: true },
    passwordHash: { type: 'text' },
    generation: { type: 'text' },
    active: { type: 'boolean' },
    agentId: { type: 'text', nullable: true },
    createdAt: { type: 'text' },
    previousHash: { type: 'text', nullable: true },
    previousGeneration: { type: 'text', nullable: true },
    previousUntil: { type: 'text', nullable: true }
  }
})
