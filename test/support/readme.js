import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { basic, bearer, createClient } from './client.js'
import { eventually, SECRET } from './host.js'
import { freePort, launch, ROOT } from './server.js'

export function readmeBlocks(language) {
  return [
    ...readFileSync(join(ROOT, 'README.md'), 'utf8').matchAll(
      new RegExp('^```' + language + '\\n([^]*?)^```', 'gm')
    )
  ].map((match) => match[1])
}

/** The README's embedding example, on a free port. */
export async function embeddingExample() {
  const port = await freePort()
  return { port, source: readmeBlocks('ts')[0].replace('port: 3000', `port: ${port}`) }
}

export async function checkEmbeddingExample(t, { file, port, cwd, node = process.execPath }) {
  const host = launch(node, [file], { cwd, env: { JWT_SECRET: SECRET } })
  t.teardown(() => host.stop())
  await eventually(() => host.ended || host.stdout.includes('listening'))
  t.equal(host.stderr, '')
  const api = createClient(`http://localhost:${port}`, {
    keepAlive: false,
    admin: { user: 'admin1', password: 'a long password' }
  })
  // The folder's database may hold the user of an earlier run.
  const name = `node-${randomUUID()}`
  const user = (await api.admin('POST', '/auth/user', { 'user-name': name })).body
  t.match(user, { user: name })
  const { token } = (await api.call('POST', '/auth/session', { auth: basic(user) })).body
  t.equal((await api.call('POST', '/data', { auth: bearer(token), body: {} })).text, name)
  t.equal((await api.call('POST', '/data', { body: {} })).status, 401)
}
