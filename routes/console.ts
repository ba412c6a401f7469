import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../core/options/config.js'
import type { RouteGroup } from '../core/types.js'
import { JSON_REPLY } from '../plugins/content-types/reply.js'

type Handler = (request: FastifyRequest, reply: FastifyReply) => FastifyReply

const FOLDER = new URL('../console/', import.meta.url)
const ASSETS = {
  'main.js': 'text/javascript; charset=utf-8',
  'main.css': 'text/css; charset=utf-8',
  'icon.svg': 'image/svg+xml'
}
const CALLED_GROUPS: RouteGroup[] = ['users', 'fleet', 'audit']
const HIDDEN = { schema: { hide: true } }

/** The policy is strict, because the page acts as an admin and shows names that machines chose. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'"
].join('; ')

const HEADERS = {
  'content-security-policy': POLICY,
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'cross-origin-opener-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  // The browser asks again at each load, so that an upgrade shows at once.
  'cache-control': 'no-cache'
}

async function handlerFor(name: string, type: string): Promise<Handler> {
  const content = await readFile(new URL(name, FOLDER))
  const etag = `"${createHash('sha256').update(content).digest('base64url')}"`
  return (request, reply) => {
    reply.headers({ ...HEADERS, etag })
    if (request.headers['if-none-match']?.includes(etag)) return reply.code(304).send()
    return reply.type(type).send(content)
  }
}

/** The files are public. All that the page shows comes from the admins' routes. */
export default async function consoleRoutes(app: FastifyInstance, config: Config): Promise<void> {
  const missing = CALLED_GROUPS.filter((group) => !config.routes.includes(group))
  if (missing.length > 0) app.log.warn({ missing }, 'the console needs more groups of routes')

  const sendPage = await handlerFor('index.html', 'text/html; charset=utf-8')
  app.get('/', { ...HIDDEN, prefixTrailingSlash: 'both' }, (request, reply) => {
    const [path = ''] = request.originalUrl.split('?')
    // The page's links are relative, so that they hold under any prefix. They need the slash.
    return path.endsWith('/') ? sendPage(request, reply) : reply.redirect('console/')
  })
  for (const [name, type] of Object.entries(ASSETS)) {
    app.get(`/${name}`, HIDDEN, await handlerFor(name, type))
  }
  app.get('/join-target.json', HIDDEN, (_request, reply) => {
    return reply.headers(HEADERS).type(JSON_REPLY).send(JSON.stringify(app.fleetJoinTarget.current))
  })
}
