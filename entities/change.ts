import { EntitySchema } from '@mikro-orm/core'

/**
 * One committed write. Replicas read these rows to learn what to forget, and admins read them as
 * the audit trail.
 */
export interface ChangeRow {
  revision: number
  /** Random, because a restored database uses revision numbers again. */
  id: string
  at: string
  actor: string
  address: string | null
  action: string
  userName: string | null
  joinKey: string | null
  /** Shared by the rows of one change to many users. */
  batch: string | null
  reason: string | null
}

export const ChangeEntity = new EntitySchema<ChangeRow>({
  name: 'FleetAuthChange',
  tableName: 'fleet_auth_changes',
  properties: {
    revision: { type: 'number', primary: true, autoincrement: false },
    id: { type: 'text' },
    at: { type: 'text' },
    actor: { type: 'text' },
    address: { type: 'text', nullable: true },
    action: { type: 'text' },
    userName: { type: 'text', nullable: true },
    joinKey: { type: 'text', nullable: true },
    batch: { type: 'text', nullable: true },
    reason: { type: 'text', nullable: true }
  }
})

/** One row, with the newest change's number. Writers lock it first, which puts them in order. */
export interface RevisionRow {
  id: number
  revision: number
}

export const RevisionEntity = new EntitySchema<RevisionRow>({
  name: 'FleetAuthRevision',
  tableName: 'fleet_auth_revision',
  properties: {
    id: { type: 'number', primary: true, autoincrement: false },
    revision: { type: 'number' }
  }
})
