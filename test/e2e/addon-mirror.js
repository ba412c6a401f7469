// Serves an install the sqlite3 addon that is built here, since compiling it takes minutes.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { ROOT } from '../support/server.js'

const VERSION_IN_PATH = /^\/v([^/]+)\//

/** `asked` has the version of each run of sqlite3's install script: each could be a compilation. */
export async function startAddonMirror(t) {
  const cwd = join(ROOT, 'node_modules/sqlite3')
  const pack = ['-czf', '-', 'build/Release/node_sqlite3.node']
  const archive = execFileSync('tar', pack, { cwd, maxBuffer: Infinity })
  const asked = []
  const server = createServer((request, response) => {
    asked.push(VERSION_IN_PATH.exec(request.url)[1])
    response.end(archive)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close())
  const env = { npm_config_sqlite3_binary_host: `http://127.0.0.1:${server.address().port}` }
  return { asked, env }
}
