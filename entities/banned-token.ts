import { EntitySchema } from '@mikro-orm/core'

export interface BannedTokenRow {
  jti: string
  userName: string
  expiresAt: string
}

export const BannedTokenEntity = new EntitySchema<BannedTokenRow>({
  name: 'FleetAuthBannedToken',
  tableName: 'fleet_auth_blacklist',
  properties: {
    jti: { type: 'text', primary: true },
    userName: { type: 'text' },
    expiresAt: { type: 'text' }
  }
})
