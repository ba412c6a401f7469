// What the reference says of `agent.fetch` behind a proxy.
import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { startHost } from '../support/host.js'
import { freePort, launch, ROOT } from '../support/server.js'
import { optionalProgram } from './support.js'

const { path: node, skip } = optionalProgram('NODE_24')
const SERVICE = `127.0.0.1:${await freePort()}`
const PROGRAM = `
  import { createAgent } from 'fleet-auth/client'
  const agent = createAgent(JSON.parse(process.env.OPTIONS))
  await agent.token()
  await agent.fetch('https://${SERVICE}/').catch(() => {})
`

t.test('agent.fetch takes the proxy with NODE_USE_ENV_PROXY', { skip }, async (t) => {
  const host = await startHost(t)
  const { user, password } = await host.create({ 'user-name': 'behind-proxy' })
  const tunnels = []
  const proxy = createServer().on('connect', ({ url }, client) => {
    tunnels.push(url)
    client.on('error', () => {}).end('HTTP/1.1 403 No\r\n\r\n')
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => proxy.close())
  const env = {
    OPTIONS: JSON.stringify({ url: host.url, user, password }),
    HTTPS_PROXY: `http://127.0.0.1:${proxy.address().port}`,
    NODE_USE_ENV_PROXY: '1'
  }
  const run = launch(node, ['--input-type=module', '-e', PROGRAM], { cwd: ROOT, env })
  t.has(await run.exited, { code: 0 })
  t.strictSame(tunnels, [SERVICE])
})
