/** What the rows of join keys and API keys have in common. */
export interface KeyRow {
  id: string
  secretHash: string
  /** As in a user's row. */
  scopes: string | null
  revoked: boolean
  createdAt: string
  createdBy: string
  expiresAt: string | null
}

/** Each entity adds `expiresAt`, since only an API key may have none. */
export const KEY_PROPERTIES = {
  id: { type: 'text', primary: true },
  secretHash: { type: 'text' },
  scopes: { type: 'text', nullable: true },
  revoked: { type: 'boolean' },
  createdAt: { type: 'text' },
  createdBy: { type: 'text' }
} as const
