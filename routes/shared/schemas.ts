import {
  type ObjectOptions,
  type TNull,
  type TObject,
  type TUnion,
  type TUnsafe,
  type TProperties,
  type TSchema,
  Type
} from '@sinclair/typebox'
import type { Permission } from '../../core/api-keys/roles.js'
import { type FleetAuthErrorCode, STATUS_OF } from '../../core/errors.js'
import type { ApiKeyRole } from '../../core/types.js'

/** For `schema.security`. The server's OpenAPI document defines these names. */
export const AS_AGENT = [{ agent: [] }]

/** Names the roles that may call an admins' route, by password or by key. */
export function openTo(
  ...roles: ApiKeyRole[]
): Permission & { security: Array<Record<string, string[]>> } {
  return { 'x-roles': roles, security: [{ admin: [] }, { apiKey: [] }] }
}

export const AgentId = Type.String({
  minLength: 1,
  maxLength: 256,
  description: 'Recorded for the user, and put in its tokens'
})
export const Password = Type.String({
  minLength: 8,
  maxLength: 1024,
  description: 'Generated if absent, which is the safer choice'
})
export const Time = Type.String({ format: 'date-time' })

/** An object that takes no other fields. */
export function Exactly<Properties extends TProperties>(
  properties: Properties,
  options: ObjectOptions = {}
): TObject<Properties> {
  return Type.Object(properties, { additionalProperties: false, ...options })
}

export function OrNull<Schema extends TSchema>(schema: Schema): TUnion<[Schema, TNull]> {
  return Type.Union([schema, Type.Null()])
}

/** A reply with no body. */
export function Empty(description: string): TUnsafe<void> {
  return Type.Unsafe<void>(Type.Null({ description }))
}

export const LOGIN_ERRORS: FleetAuthErrorCode[] = [
  'invalid_credentials',
  'too_many_attempts',
  'store_unavailable',
  'overloaded'
]
/** The errors of any route that takes a password or an API key. */
export const CALLER_ERRORS: FleetAuthErrorCode[] = [
  ...LOGIN_ERRORS,
  'api_key_invalid',
  'api_key_expired',
  'api_key_revoked',
  'forbidden'
]
export const FIELD_ERRORS: FleetAuthErrorCode[] = ['invalid_field', 'unknown_field']
export const BODY_ERRORS: FleetAuthErrorCode[] = [
  'malformed_body',
  'body_too_large',
  'unsupported_media_type'
]

/** Response schemas for these errors, by status. */
export function errors(...codes: FleetAuthErrorCode[]): Record<number, TSchema> {
  return Object.fromEntries(
    codes.map((code) => {
      const sameStatus = codes.filter((other) => STATUS_OF[other] === STATUS_OF[code])
      const schema = Type.Object(
        { error: Type.String({ enum: sameStatus }), message: Type.String() },
        { description: sameStatus.join(', ') }
      )
      return [STATUS_OF[code], schema]
    })
  )
}

export const LOGIN_HEADERS = {
  'Fleet-Check-Every': Type.Integer({
    description: 'How often an agent should ask whether its token is still valid, in seconds'
  })
}
