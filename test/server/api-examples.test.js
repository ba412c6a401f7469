// Sends each operation as the page at /docs fills it in.
import { randomBytes } from 'node:crypto'
import t from 'tap'
import { ADMIN, basic, bearer } from '../support/client.js'
import { startServer } from '../support/server.js'

// Discovery is off without an issuer.
const server = await startServer(t, { JWT_ISSUER: 'https://auth.example.com' })
const { paths } = (await server.call('GET', '/openapi.json')).body
const made = async (...call) => (await server.admin(...call)).body
const FORM = 'application/x-www-form-urlencoded'

/** Fails where the page would make up a value, such as "string". */
function exampleOf({ example, examples, schema = {}, ...rest }, what) {
  const given = example ?? schema.example ?? (examples ?? schema.examples)?.[0] ?? rest.enum?.[0]
  if (given === undefined) throw new Error(`${what} has no example.`)
  return given
}

function requestOf(path, { parameters = [], requestBody }) {
  const query = new URLSearchParams()
  for (const parameter of parameters) {
    const { name, required, example, schema } = parameter
    const value = required ? exampleOf(parameter, name) : (example ?? schema.default)
    if (parameter.in === 'path') path = path.replace(`{${name}}`, value)
    else if (value !== undefined) query.set(name, value)
  }
  const url = query.size === 0 ? path : `${path}?${query}`
  if (requestBody === undefined) return { url }
  const { 'application/json': json, [FORM]: form } = requestBody.content
  if (json) return { url, body: exampleOf(json, 'The body') }
  const fields = Object.entries(form.schema.properties)
  const filled = fields.map(([name, field]) => [name, exampleOf(field, name)])
  return { url, form: Object.fromEntries(filled.filter(([, value]) => value !== '')) }
}

/** What the examples speak of: node-1 in site-1 with logs:write, and the trust ci. */
async function setScene() {
  await server.admin('DELETE', '/user/node-1')
  const joinKey = await made('POST', '/join-key', {
    uses: 2,
    group: 'site-1',
    scopes: ['logs:write']
  })
  const joining = { auth: bearer(joinKey.key), body: { 'user-name': 'node-1' } }
  const machine = (await server.call('POST', '/join', joining)).body
  const { token } = (await server.login(machine)).body
  await server.admin('PUT', '/trust/ci', requestOf('', paths['/trust/{name}'].put).body)
  const apiKey = await made('POST', '/api-key', { name: 'service', role: 'checker' })
  return { joinKey, apiKey, machine, token }
}

let scene
for (const [path, operations] of Object.entries(paths)) {
  for (const [verb, operation] of Object.entries(operations)) {
    const method = verb.toUpperCase()
    t.test(`${method} ${path}`, async (t) => {
      const { joinKey, apiKey, machine, token } = (scene ??= await setScene())
      if (method !== 'GET') scene = undefined
      if (operation.operationId === 'createUser') await server.admin('DELETE', '/user/node-1')

      // Only a secret or an id is left to the reader.
      const filled = JSON.stringify(requestOf(path, operation))
        .replace('<token>', token)
        .replace('<id>', path.startsWith('/api-key') ? apiKey.id : joinKey.id)
        .replace('<40 random hex digits>', randomBytes(20).toString('hex'))
      const { url, ...request } = JSON.parse(filled)
      const [scheme] = Object.keys(operation.security?.[0] ?? {})
      const auth = {
        admin: basic(ADMIN),
        apiKey: bearer(apiKey.key),
        agent: basic(machine),
        token: bearer(path === '/join' ? joinKey.key : token)
      }[scheme]

      const { status, body } = await server.call(method, url, { auth, ...request })
      t.ok(status < 300 && status in operation.responses, `answers ${status}`, { body })
    })
  }
}
