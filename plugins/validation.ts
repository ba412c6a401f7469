// Checks a request's body and query against its route's schema, in place of Ajv.
import type { TObject } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import { invalidField, isAbsent, isRecord } from '../core/api/fields.js'
import {
  asksForDryRun,
  isMeantAs,
  refuseNearMisses,
  unknownField
} from '../core/api/unknown-fields.js'
import { FleetAuthError } from '../core/errors.js'
import { formPairs } from './content-types/form.js'
import { definePlugin } from './define-plugin.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** True for a body that bans, which no near miss beside it may hold up. */
    fleetAuthBans?: (body: Record<string, unknown>) => boolean
  }
}

type Fields = Record<string, unknown>
type Validator = (data: unknown) => { value: Fields } | { error: Error }

/** A key for a field's schema. Without it, null means that the field is absent. */
export const REFUSES_NULL = Symbol('refuses null')

const WHOLE_NUMBER = /^-?\d+$/

const TYPES: Record<string, { matches: (value: unknown) => boolean; expected: string }> = {
  string: { matches: (value) => typeof value === 'string', expected: 'a string' },
  boolean: { matches: (value) => typeof value === 'boolean', expected: 'true or false' },
  array: { matches: Array.isArray, expected: 'an array' },
  integer: { matches: Number.isInteger, expected: 'a whole number' }
}

/**
 * Checks types and never coerces, as Ajv would. The rules for values are the plugins', which the
 * host's methods share.
 */
function pickFields(data: Fields, schema: TObject): Fields {
  const known = Object.keys(schema.properties)
  const picked: Fields = {}
  for (const [key, value] of Object.entries(data)) {
    if (known.includes(key)) {
      const type = TYPES[schema.properties[key]?.type]
      if (isAbsent(value) && !(REFUSES_NULL in (schema.properties[key] ?? {}))) continue
      if (type?.matches(value) === false) throw invalidField(key, `must be ${type.expected}`)
      picked[key] = value
    } else if (schema.additionalProperties === false) {
      throw unknownField(key, known)
    }
  }
  return picked
}

/** True where a request asks for a dry run, other than by a field that its route honours. */
export function hasStrayDryRun(request: FastifyRequest, honoured: string[] = []): boolean {
  const inBody = isRecord(request.body) ? Object.entries(request.body) : []
  return (
    queryPairs(request).some(asksForDryRun) ||
    Object.entries(request.headers).some(asksForDryRun) ||
    inBody.some((entry) => !honoured.includes(entry[0]) && asksForDryRun(entry))
  )
}

function noDryRun(known: string[]): FleetAuthError {
  const fix = known.includes('dry_run')
    ? 'Ask for a dry run with "dry_run": true in the body.'
    : 'This route has no dry run: only those under /fleet have one.'
  return new FleetAuthError('unknown_field', `Nothing was changed. ${fix}`)
}

export function requireObject(body: unknown): Fields {
  if (!isRecord(body)) throw invalidField('The body', 'must be an object, such as {}')
  return body
}

export function asValidator(check: (data: unknown) => Fields): Validator {
  return (data) => {
    try {
      return { value: check(data) }
    } catch (error) {
      return { error: error as Error }
    }
  }
}

/** Read from the URL, because a host may have a query parser that makes arrays and objects. */
function queryPairs({ url }: FastifyRequest): ReturnType<typeof formPairs> {
  return url.includes('?') ? formPairs(url.slice(url.indexOf('?') + 1)) : []
}

function readQuery(request: FastifyRequest, schema: TObject): Fields {
  const query: Fields = Object.create(null)
  for (const [name, text] of queryPairs(request)) {
    if (name === undefined || text === undefined) {
      throw new FleetAuthError(
        'malformed_request',
        'The query string has a percent escape that is not valid UTF-8.'
      )
    }
    if (!Object.hasOwn(schema.properties, name)) {
      throw unknownField(name, Object.keys(schema.properties))
    }
    if (name in query) throw invalidField(name, 'must be given once')
    query[name] = fromText(text, schema.properties[name]?.type)
  }
  return query
}

function fromText(text: string, type: string): unknown {
  if (text === '') return undefined
  if (type === 'integer' && WHOLE_NUMBER.test(text)) return Number(text)
  return type === 'boolean' && (text === 'true' || text === 'false') ? text === 'true' : text
}

function refuseFieldsInQuery(request: FastifyRequest, known: string[]): void {
  const names = queryPairs(request).map(([name]) => name ?? '')
  const misplaced = known.find((field) => names.some((name) => isMeantAs(name, field)))
  if (misplaced !== undefined) throw invalidField(misplaced, 'belongs in the body, not in the URL')
}

export default definePlugin('validation', async (scope) => {
  scope.setValidatorCompiler<TObject>(({ schema }) =>
    asValidator((data) => pickFields(requireObject(data), schema))
  )
  scope.addHook('preValidation', async (request) => {
    const { body, querystring } = (request.routeOptions.schema ?? {}) as {
      body?: TObject
      querystring?: TObject
    }
    const fields = isRecord(request.body) ? request.body : {}
    const bans = request.routeOptions.config.fleetAuthBans?.(fields)
    const known = Object.keys(body?.properties ?? {})
    if (!bans) refuseFieldsInQuery(request, known)
    if (querystring !== undefined) request.query = { ...readQuery(request, querystring) }
    if (request.method === 'GET' || request.method === 'HEAD') return

    if (hasStrayDryRun(request, known)) throw noDryRun(known)
    if (!bans && body?.additionalProperties !== false) refuseNearMisses(fields, known)
  })
})
