// The whole server, TLS and all, in the test's own process. It costs a tenth of `startServer`.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pino } from 'pino'
import { urlOf } from '../../dist/server/address.js'
import { openServer } from '../../dist/server/open.js'
import { serverSettings } from '../../dist/server/settings/index.js'
import { createClient } from './client.js'
import { scratchFolder } from './database.js'
import { usualSettings } from './server.js'

/** Takes what `startServer` takes, but a setting's path must be absolute. It logs to `lines`. */
export async function startServerHere(
  t,
  given = {},
  { bare = false, lines = [], ...clientOptions } = {}
) {
  const cwd = scratchFolder()
  const settings = {
    PORT: '0',
    DATA_DIR: join(cwd, 'data'),
    CERTS_DIR: join(cwd, 'certs'),
    ...(bare ? given : await usualSettings(given))
  }
  const server = serverSettings(settings)
  const log = pino({ level: server.logLevel }, { write: (line) => lines.push(JSON.parse(line)) })
  const opened = await openServer(settings, server, { log, lostLines: () => 0 }, () => {})
  t.teardown(opened.close)
  opened.watchCertificate()

  const certFile = settings.TLS_CERT_FILE ?? join(settings.CERTS_DIR, 'cert.pem')
  const ca = server.tls ? readFileSync(certFile) : undefined
  const client = createClient(urlOf(server, opened.port), { ca, ...clientOptions })
  t.teardown(client.close)
  return {
    ...client,
    banner: opened.banner,
    reload: opened.reload,
    logs: () => lines,
    cwd,
    ca,
    certFile,
    port: opened.port,
    database: settings.DATABASE_URL
  }
}
