// The parts of schemas that the routes about users share.
import { type TProperties, Type } from '@sinclair/typebox'
import { snakeCase } from '../../core/api/spelling.js'
import { type FilterDefinition, type FilterName, FILTERS } from '../../core/users/filter-table.js'

export const Credentials = Type.Object(
  { 'user-name': Type.String(), user: Type.String(), password: Type.String() },
  { description: 'The name, under both spellings, and the password, which is never shown again' }
)

export const ACCESS_FIELDS = {
  group: Type.Optional(Type.String({ maxLength: 100, description: 'One label, such as a site' })),
  scopes: Type.Optional(Type.Array(Type.String(), { description: 'RFC 6749 scope tokens' }))
}

/** It takes any type, because a bad reason must not hold up a ban. */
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

export function filterFields(names: FilterName[]): TProperties {
  const fields = names.map((name) => {
    const { value, description }: FilterDefinition = FILTERS[name]
    const options = description ? { description } : {}
    return [snakeCase(name), Type.Optional(value ? Type.String(options) : Type.Boolean(options))]
  })
  return Object.fromEntries(fields)
}
