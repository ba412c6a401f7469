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
  /** The id of the API key that made the change. */
  apiKey: string | null
  /** These two are JSON, so that "there was no group" differs from "not recorded". */
  oldValue: string | null
  newValue: string | null
}

/** A row's public id. The revision finds the row, and the rest shows that it is the same one. */
export function changeIdOf({ revision, id }: Pick<ChangeRow, 'revision' | 'id'>): string {
  return `${revision}-${id.slice(-12)}`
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
    reason: { type: 'text', nullable: true },
    apiKey: { type: 'text', nullable: true },
    oldValue: { type: 'text', nullable: true },
    newValue: { type: 'text', nullable: true }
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
