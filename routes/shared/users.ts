import { type Static, Type } from '@sinclair/typebox'
import type { UserCredentials } from '../../core/types.js'
import { AS_ADMIN } from './schemas.js'

export const USER_ROUTE = { tags: ['Users'], security: AS_ADMIN }
export const UserParams = Type.Object({ username: Type.String() })
export interface ByName {
  Params: Static<typeof UserParams>
}

export const Credentials = Type.Object(
  { 'user-name': Type.String(), user: Type.String(), password: Type.String() },
  { description: 'The name, under both spellings, and the password, which is never shown again' }
)

export function credentialsReply({ user, password }: UserCredentials): Static<typeof Credentials> {
  return { 'user-name': user, user, password }
}
