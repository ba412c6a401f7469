import { EntitySchema } from '@mikro-orm/core'

/** A single row. Every writer locks it first, which puts writers in order. */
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
