import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import https from 'node:https'
import { join } from 'node:path'

/**
 * Stands before the server on `port`, with its certificate, and loses the reply to the first join.
 * `joins` has the status that the server gave to each.
 */
export async function lossyProxy(t, { cwd, port }) {
  const [cert, key, ca] = ['cert', 'key', 'ca'].map((name) =>
    readFileSync(join(cwd, 'certs', `${name}.pem`))
  )
  const joins = []
  const proxy = https.createServer({ cert, key }, (request, response) => {
    const { method, url: path, headers } = request
    const options = { host: 'localhost', port, ca, method, path, headers, agent: false }
    const forwarded = https.request(options, (reply) => {
      const isJoin = path.endsWith('/join')
      if (isJoin) joins.push(reply.statusCode)
      if (isJoin && joins.length === 1) {
        reply.resume()
        response.destroy()
        return
      }
      reply.pipe(response.writeHead(reply.statusCode, reply.headers))
    })
    request.pipe(forwarded.on('error', () => response.destroy()))
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => proxy.close().closeAllConnections())
  return { url: `https://127.0.0.1:${proxy.address().port}`, joins }
}
