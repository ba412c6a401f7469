// Makes up for what a reverse proxy does to a request's path.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'

const PROXY_CHECK = /^\/(verify|require\/[^/?]*)\//

/**
 * For `frameworkErrors`. The router refuses a bad percent escape, even in the path that a proxy
 * appends to its check. This routes such a check again without that path, and says whether it did.
 */
export function rerouteProxyCheck({ raw, server }: FastifyRequest, reply: FastifyReply): boolean {
  const check = PROXY_CHECK.exec(raw.url ?? '')?.[0]
  if (check === undefined || check === raw.url) return false
  raw.url = check
  server.routing(raw, reply.raw)
  return true
}

/**
 * Stands in for a proxy that strips `path` and sends no X-Forwarded-Prefix. A caller that comes
 * directly keeps its links from the root.
 */
export function assumeStrippedPath(app: FastifyInstance, path = '/'): void {
  if (path === '' || path === '/') return
  app.addHook('onRequest', ({ raw: { headers } }, _reply, done) => {
    const isForwarded = 'x-forwarded-for' in headers || 'forwarded' in headers
    if (isForwarded) headers['x-forwarded-prefix'] ??= path
    done()
  })
}
