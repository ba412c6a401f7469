// Turns the plugins' results into the bodies that the routes send.
import type { CredentialsReply, Reply } from '../../core/api/replies.js'
import { snakeCase } from '../../core/api/spelling.js'
import type { UserCredentials } from '../../core/types.js'

/** Spells the names in snake_case, and turns dates into text. Nested objects stay as they are. */
export function toReply<Result extends object>(result: Result): Reply<Result> {
  const fields = Object.entries(result).map(([name, value]) => [
    snakeCase(name),
    value instanceof Date ? value.toISOString() : value
  ])
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined))
}

export function credentialsReply({ user, password }: UserCredentials): CredentialsReply {
  return { 'user-name': user, user, password }
}
