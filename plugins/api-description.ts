import { isRecord } from '../core/api/fields.js'
import { definePlugin } from './define-plugin.js'

interface Described {
  operationId?: string | undefined
  /** Where `operationId` is kept meanwhile. */
  operation?: string | undefined
  security?: readonly object[]
}

/** What @fastify/swagger gives a transform. One of the two documents is there. */
interface Subject {
  schema?: Described
  url: string
  route: { method: string | string[] }
  openapiObject?: { openapi?: string; components?: { securitySchemes?: object } }
  swaggerObject?: { securityDefinitions?: object }
}

export const BODY_TYPES = ['application/json', 'application/msgpack']
const SECURITY_SCHEMES = ['admin', 'agent', 'token']

/** Before OpenAPI 3.1 there is no type null, and no list of examples. */
function forOlderVersion(value: unknown, nullable: object): unknown {
  if (Array.isArray(value)) return value.map((item) => forOlderVersion(item, nullable))
  if (!isRecord(value)) return value
  const { anyOf, examples: _examples, ...rest } = value
  const other = Array.isArray(anyOf) && anyOf.find((choice) => choice.type !== 'null')
  const entries = Object.entries<unknown>(other ? { ...other, ...rest, ...nullable } : rest)
  return Object.fromEntries(entries.map(([key, inner]) => [key, forOlderVersion(inner, nullable)]))
}

function describe({ schema = {}, url, route, openapiObject, swaggerObject }: Subject): object {
  const { operation, operationId: _moved, security, ...rest } = schema
  const schemes = openapiObject?.components?.securitySchemes ?? swaggerObject?.securityDefinitions
  // Any other document would break on these names, or have operations with the same ids.
  const expectsUs = SECURITY_SCHEMES.every((name) => name in (schemes ?? {}))
  const operationId = route.method === 'HEAD' ? undefined : operation
  // A host's document may lack the scheme for API keys.
  const usable = security?.filter((way) =>
    Object.keys(way).every((name) => name in (schemes ?? {}))
  )
  const access = expectsUs ? { security: usable, operationId } : {}
  const described = { consumes: BODY_TYPES, produces: BODY_TYPES, ...rest, ...access }

  const version = openapiObject?.openapi ?? '2.0'
  if (version >= '3.1') return { url, schema: described }
  return { url, schema: forOlderVersion(described, version >= '3' ? { nullable: true } : {}) }
}

/** Describes our routes to @fastify/swagger, in place of a host's transform, which may want Zod. */
export default definePlugin('api-description', async (scope) => {
  scope.addHook('onRoute', (route) => {
    // @fastify/swagger copies a HEAD route that has an id before this hook can reach it.
    const schema: Described = route.schema ?? {}
    schema.operation ??= schema.operationId
    schema.operationId = undefined
    route.config = { ...route.config, swaggerTransform: describe } as typeof route.config
  })
})
