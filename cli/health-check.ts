// A container's health check: exits with 0 if the server of these settings answers here.
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { readSettings, serverSettings } from '../server/settings/index.js'
import { isEveryAddress, withoutBrackets } from '../server/settings/names.js'

const TIMEOUT_MS = 8000

async function checkHealth(): Promise<void> {
  const { hostname, port, tls } = serverSettings(readSettings(process.env, () => {}))
  const request = (tls ? https : http).get({
    host: isEveryAddress(hostname) ? '127.0.0.1' : withoutBrackets(hostname),
    port,
    // Not /ready: a server that is restarted while its database is away does not come back.
    path: '/health',
    agent: false,
    // Nothing secret is sent, and a supplied certificate need not name this address.
    rejectUnauthorized: false,
    signal: AbortSignal.timeout(TIMEOUT_MS)
  })
  const [response] = (await once(request, 'response')) as [http.IncomingMessage]
  response.destroy()
  if (response.statusCode !== 200) throw new Error(`/health gave ${response.statusCode}`)
}

await checkHealth().catch(({ message, code }: NodeJS.ErrnoException) => {
  process.stderr.write(`fleet-auth is not healthy: ${message || code}\n`)
  process.exitCode = 1
})
