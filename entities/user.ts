import { EntitySchema } from '@mikro-orm/core'

/** These count only while the user is banned, and `banTokenVersion` is its token version. */
export interface BanColumns {
  banAt: string | null
  banBy: string | null
  banReason: string | null
  banBatch: string | null
  banTokenVersion: string | null
}

export interface UserRow extends BanColumns {
  name: string
  passwordHash: string
  /** Random. A token carries it, and is valid only while it matches. */
  tokenVersion: string
  active: boolean
  agentId: string | null
  /** UTC with six decimals and no zone letter, which a Date cannot hold. */
  createdAt: string
  /**
   * The old password of a rotation, and the token version of its tokens. Both work until
   * `previousUntil`.
   */
  previousHash: string | null
  previousTokenVersion: string | null
  previousUntil: string | null
  groupName: string | null
  /** Sorted, and separated by spaces. Null where there are none. */
  scopes: string | null
  /** The id of the join key that last let it in, or `trust:NAME`. */
  joinedWith: string | null
  /** The version of its trust under which it got its token version, group and scopes. */
  trustVersion: string | null
  /** When the row was made in this database. It tells a user from an earlier one of its name. */
  arrivedAt: string
}

export const UserEntity = new EntitySchema<UserRow>({
  name: 'FleetAuthUser',
  tableName: 'fleet_auth_users',
  properties: {
    name: { type: 'text', primary: true },
    passwordHash: { type: 'text' },
    tokenVersion: { type: 'text', fieldName: 'generation' },
    active: { type: 'boolean' },
    agentId: { type: 'text', nullable: true },
    createdAt: { type: 'text' },
    previousHash: { type: 'text', nullable: true },
    previousTokenVersion: { type: 'text', nullable: true, fieldName: 'previous_generation' },
    previousUntil: { type: 'text', nullable: true },
    groupName: { type: 'text', nullable: true },
    scopes: { type: 'text', nullable: true },
    joinedWith: { type: 'text', nullable: true },
    trustVersion: { type: 'text', nullable: true },
    arrivedAt: { type: 'text' },
    banAt: { type: 'text', nullable: true },
    banBy: { type: 'text', nullable: true },
    banReason: { type: 'text', nullable: true },
    banBatch: { type: 'text', nullable: true },
    banTokenVersion: { type: 'text', nullable: true, fieldName: 'ban_generation' }
  }
})
