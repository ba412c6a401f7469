import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:https'
import { join } from 'node:path'

/**
 * Stands before the server, with its certificate. `paths` has each request so far.
 * The request whose index is `meddleAt` gets no reply: `meddle` is given the function that would
 * deliver it, and the connection is cut when that is done.
 */
export async function meddlingProxy(t, server) {
  const [cert, key] = ['cert', 'key'].map((name) =>
    readFileSync(join(server.cwd, 'certs', `${name}.pem`))
  )
  const proxy = { paths: [] }

  async function relay(request, response) {
    const { method, url: path, headers } = request
    const raw = Buffer.concat(await request.toArray())
    const deliver = () => server.call(method, path, { raw, headers })
    if (proxy.paths.push(path) - 1 === proxy.meddleAt) {
      await proxy.meddle(deliver)
      response.destroy()
      return
    }
    const reply = await deliver()
    response.writeHead(reply.status, reply.headers).end(reply.text)
  }

  const listener = createServer({ cert, key }, (request, response) =>
    relay(request, response).catch(() => response.destroy())
  )
  await once(listener.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => listener.close().closeAllConnections())
  return Object.assign(proxy, { url: `https://127.0.0.1:${listener.address().port}` })
}
