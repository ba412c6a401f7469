import { EntitySchema } from '@mikro-orm/core'

export interface TrustRow {
  name: string
  /** Random, and replaced by each change that ends its users' tokens. */
  version: string
  issuer: string
  audience: string
  /** These two are JSON. */
  claims: string
  jwks: string | null
  issuerCa: string | null
  userClaim: string
  groupName: string | null
  /** As in a user's row. */
  scopes: string | null
  maxUsers: number
  /** In seconds. */
  deleteAfter: number | null
  createdAt: string
  createdBy: string
}

export const TrustEntity = new EntitySchema<TrustRow>({
  name: 'FleetAuthTrust',
  tableName: 'fleet_auth_trusts',
  properties: {
    name: { type: 'text', primary: true },
    version: { type: 'text' },
    issuer: { type: 'text' },
    audience: { type: 'text' },
    claims: { type: 'text' },
    jwks: { type: 'text', nullable: true },
    issuerCa: { type: 'text', nullable: true },
    userClaim: { type: 'text' },
    groupName: { type: 'text', nullable: true },
    scopes: { type: 'text', nullable: true },
    maxUsers: { type: 'number' },
    deleteAfter: { type: 'number', nullable: true },
    createdAt: { type: 'text' },
    createdBy: { type: 'text' }
  }
})
