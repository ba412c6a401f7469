// The parts of schemas that the routes about users share.
import { type Static, Type } from '@sinclair/typebox'

export const USER_ROUTE = { tags: ['Users'] }
export const UserParams = Type.Object({ username: Type.String() })
export interface ByName {
  Params: Static<typeof UserParams>
}

export const Credentials = Type.Object(
  { 'user-name': Type.String(), user: Type.String(), password: Type.String() },
  { description: 'The name, under both spellings, and the password, which is never shown again' }
)

export const ACCESS_FIELDS = {
  group: Type.Optional(Type.String({ maxLength: 100, description: 'One label, such as a site' })),
  scopes: Type.Optional(Type.Array(Type.String(), { description: 'RFC 6749 scope tokens' }))
}

/** Of no type, as nothing may hold up a ban. */
export const Reason = Type.Optional(
  Type.Unknown({
    description: 'Text. Past 200 characters it is cut, and anything else is ignored.'
  })
)

export const KeepTokens = Type.Optional(
  Type.Union([Type.Boolean(), Type.Null()], {
    description: 'Leaves tokens alive, stating the old group and scopes until they expire'
  })
)

export const CHANGED_FIELDS = {
  changing: Type.Optional(Type.Array(Type.String(), { description: 'The first 20 that change' })),
  batch: Type.Optional(Type.String({ description: 'Names this call, where it changed any' }))
}

export const FILTER_FIELDS = {
  active: Type.Optional(Type.Boolean()),
  prefix: Type.Optional(Type.String({ description: 'The start of the name' })),
  search: Type.Optional(Type.String({ description: 'A part of the name, A to Z in either case' })),
  group: Type.Optional(Type.String()),
  scope: Type.Optional(Type.String()),
  joined_with: Type.Optional(Type.String({ description: "A join key's id" })),
  banned_in: Type.Optional(Type.String({ description: 'The batch of a ban' })),
  created_after: Type.Optional(
    Type.String({ description: "An RFC 3339 time, a date (UTC), or a user's created_at" })
  ),
  unseen_for: Type.Optional(Type.String({ description: 'A duration from 1h on, such as 7d' })),
  old_password_in_use: Type.Optional(Type.Boolean())
}
