import { generateKeyPairSync } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratchFolder } from '../support/database.js'
import { freePort, startServer } from '../support/server.js'

/** As in docs/reference/oauth.md: the server's URL is its issuer, and it signs with a P-256 key. */
export async function startIssuer(t, env) {
  const [cwd, port] = [scratchFolder(), await freePort()]
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const keyFile = join(cwd, 'signing.pem')
  writeFileSync(keyFile, privateKey.export({ type: 'pkcs8', format: 'pem' }), { mode: 0o600 })
  const issuer = `https://localhost:${port}`
  const settings = {
    HOST: '127.0.0.1',
    PORT: String(port),
    JWT_ISSUER: issuer,
    JWT_SECRET: undefined,
    JWT_PRIVATE_KEY_FILE: keyFile,
    ...env
  }
  const server = await startServer(t, settings, { cwd })
  return { ...server, issuer, keyFile, caFile: join(cwd, 'certs/ca.pem') }
}
