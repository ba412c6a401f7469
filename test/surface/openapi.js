// An OpenAPI document as lines: one for each route, parameter, field, status and choice of a value.

const PROSE = ['description', 'summary', 'title', 'example', 'examples', 'tags']
const NESTED = ['properties', 'required', 'items', 'anyOf', 'oneOf', 'enum', 'const']
const PARTS_OF_OPERATION = ['parameters', 'requestBody', 'responses', 'security']

const pairsOf = (object, except) =>
  Object.entries(object)
    .filter(([name]) => !PROSE.includes(name) && !except.includes(name))
    .map(([name, value]) => `${name}=${JSON.stringify(value, withoutProse)}`)
    .sort()

const withoutProse = (name, value) =>
  name === 'description' && typeof value === 'string' ? undefined : value

const listOf = (names) => names.toSorted().join(', ') || 'nothing'

/**
 * A new limit or a new required field refuses requests that used to work. So each of those changes
 * a line, where a new optional field or a new choice only adds one.
 */
function* schemaLines(path, schema, isRequest) {
  const { properties, required = [], items, anyOf, oneOf } = schema
  const choices = anyOf ?? oneOf
  const own = pairsOf(schema, NESTED)
  const values = 'const' in schema ? [schema.const] : schema.enum
  if (values) own.push('enum')
  if (own.length > 0 || !choices) yield `${path}: ${own.join(' ') || 'anything'}`
  for (const value of values ?? []) yield `${path}: may be ${JSON.stringify(value)}`
  for (const choice of choices ?? []) yield* schemaLines(path, choice, isRequest)
  if (items) yield* schemaLines(`${path}[]`, items, isRequest)
  if (properties && isRequest) yield `${path}: requires ${listOf(required)}`
  for (const [name, field] of Object.entries(properties ?? {})) {
    const mark = isRequest || required.includes(name) ? '' : '?'
    yield* schemaLines(`${path}.${name}${mark}`, field, isRequest)
  }
}

/** Media types that share a schema share its lines. */
function* contentLines(path, content = {}, isRequest) {
  const [first] = Object.values(content)
  for (const [type, { schema = {} }] of Object.entries(content)) {
    yield `${path}: as ${type}`
    const isShared = JSON.stringify(schema) === JSON.stringify(first.schema ?? {})
    yield* schemaLines(isShared ? path : `${path}(${type})`, schema, isRequest)
  }
}

function* operationLines(route, operation) {
  const { parameters = [], requestBody, responses, security = [] } = operation
  yield route
  for (const pair of pairsOf(operation, PARTS_OF_OPERATION)) yield `${route} ${pair}`
  for (const way of security) yield `${route} security: ${listOf(Object.keys(way))}`

  const required = parameters.filter((one) => one.required).map(({ name }) => name)
  yield `${route} requires ${listOf(requestBody?.required ? [...required, 'a body'] : required)}`
  for (const { in: place, name, schema } of parameters) {
    yield* schemaLines(`${route} ${place}.${name}`, schema, true)
  }
  yield* contentLines(`${route} body`, requestBody?.content, true)

  for (const [status, { content, headers = {} }] of Object.entries(responses)) {
    yield `${route} ${status}`
    yield* contentLines(`${route} ${status}`, content, false)
    for (const [name, { schema }] of Object.entries(headers)) {
      yield* schemaLines(`${route} ${status} header ${name}`, schema, false)
    }
  }
}

export function* openApiLines({ openapi, components, paths }) {
  yield `openapi ${openapi}`
  for (const [name, scheme] of Object.entries(components.securitySchemes)) {
    yield `security ${name}: ${pairsOf(scheme, []).join(' ')}`
  }
  for (const [name, schema] of Object.entries(components.schemas ?? {})) {
    yield* schemaLines(`schema ${name}`, schema, false)
  }
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(operations)) {
      yield* operationLines(`${method.toUpperCase()} ${path}`, operation)
    }
  }
}
