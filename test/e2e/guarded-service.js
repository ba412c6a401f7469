import { once } from 'node:events'
import { createServer } from 'node:http'

const IDENTITY = ['x-auth-user', 'x-auth-agent-id', 'x-auth-group', 'x-auth-scope']
/** Every sign but the dash that RFC 9110 allows in a name. Some services read each as a dash. */
const SIGNS = [..."_.!#$%&'*+^`|~"]
const LOOKALIKES = SIGNS.flatMap((sign) => [
  `x${sign}auth${sign}user`,
  `X${sign}Auth-Scope`,
  `x-auth${sign}group`,
  `x-auth-agent${sign}id`
])
export const FORGED = Object.fromEntries(
  [...IDENTITY, ...LOOKALIKES].map((name) => [name, 'forged'])
)
export const LONGEST = { 'user-name': '語'.repeat(100), 'agent-id': '😀'.repeat(256) }

/** A service that keeps who each request came from, and its body. */
export async function startService(t) {
  const reached = []
  const service = createServer(async (request, response) => {
    reached.push({
      identity: IDENTITY.map((name) => request.headers[name] ?? ''),
      isForged: Object.values(request.headers).includes('forged'),
      body: Buffer.concat(await request.toArray()).toString()
    })
    response.end()
  }).listen(0, '127.0.0.1')
  await once(service, 'listening')
  t.teardown(() => service.close())
  return { reached, servicePort: service.address().port }
}
