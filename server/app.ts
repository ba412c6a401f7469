import { METHODS } from 'node:http'
import { createRequire } from 'node:module'
import { BlockList, isIPv6 } from 'node:net'
import Fastify, {
  type FastifyBaseLogger,
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest
} from 'fastify'
import fleetAuth, { FleetAuthError, type FleetAuthOptions } from '../index.js'
import { plainAddress } from '../core/api/caller-address.js'
import { BAD_ESCAPE } from '../core/api/token-checks.js'
import { operationsOf } from '../host/operations.js'
import { sendError } from '../plugins/content-types/reply.js'
import errorReplies from '../plugins/error-replies.js'
import healthRoutes from '../routes/health.js'
import { docsPage, openApi } from './api-docs.js'
import { agentPrograms, caRoute } from './downloads.js'
import { assumeStrippedPath, rerouteProxyCheck } from './proxies.js'
import type { ServerSettings } from './settings/index.js'

const BEFORE_ROUTER_OPTIONS = /^5\.[0-4]\./
const PROBES = ['/health', '/ready']

type ProxyTest = (hop: string | undefined) => boolean

/** The plugin in a host of our own, which adds health, the CA, the agent, docs and a 404. */
export async function createApp(
  options: FleetAuthOptions,
  { tls, trustProxy, serverUrl }: ServerSettings,
  log: FastifyBaseLogger,
  currentCa: () => string | undefined
): Promise<FastifyInstance> {
  const isProxy = proxyTest(trustProxy)
  const app = Fastify({
    trustProxy: trustProxy.length > 0 && isProxy,
    // A migration may take long.
    pluginTimeout: 0,
    ...routerOptions(),
    frameworkErrors: refuseBadUrl
  })
  // Set afterwards, so that Fastify neither logs nor times each request.
  app.log = log
  // A proxy may ask /verify with the method of the request that it guards.
  for (const method of METHODS) {
    if (!app.supportedMethods.includes(method) && method !== 'CONNECT') app.addHttpMethod(method)
  }

  try {
    if (!tls) refuseOtherPeers(app, isProxy)
    assumeStrippedPath(app, serverUrl?.pathname)
    await app.register(errorReplies)
    app.removeAllContentTypeParsers()
    app.setNotFoundHandler(refuseUnrouted)
    await app.register(openApi)
    await app.register(fleetAuth, options)
    await app.register(healthRoutes, { ready: operationsOf(app.fleetAuth).ready })
    await app.register(caRoute, { currentCa })
    await app.register(agentPrograms)
    await app.register(docsPage)
    // Relative, so that it holds behind a proxy that strips a prefix.
    app.get('/', { schema: { hide: true } }, (_request, reply) => reply.redirect('console/'))
    await app.ready()
    return app
  } catch (error) {
    await app.close()
    throw error
  }
}

/** Fastify 5.5 gave these a place of their own, and warns of the old one. */
function routerOptions(): object {
  // A name in a URL may be longer before it is normalised.
  const options = { maxParamLength: 1000 }
  const { version } = createRequire(import.meta.url)('fastify/package.json') as { version: string }
  return BEFORE_ROUTER_OPTIONS.test(version) ? options : { routerOptions: options }
}

function refuseBadUrl(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  if (rerouteProxyCheck(request, reply)) return
  const isBadEscape = error.code === 'FST_ERR_BAD_URL'
  sendError(
    reply,
    isBadEscape ? new FleetAuthError('malformed_request', BAD_ESCAPE) : noSuchRoute()
  )
}

function noSuchRoute(): FleetAuthError {
  return new FleetAuthError('not_found', 'There is no such route. /docs lists them all.')
}

function refuseUnrouted({ server, method, url }: FastifyRequest, reply: FastifyReply): void {
  const isRouted = (other: string): boolean => server.findRoute({ method: other, url }) !== null
  const allowed = server.supportedMethods.filter(isRouted).sort()
  // A route that serves files comes here for one that it lacks.
  if (allowed.length === 0 || allowed.includes(method)) {
    sendError(reply, noSuchRoute())
    return
  }
  const allow = allowed.join(', ')
  const message = `This route does not take ${method}. It takes ${allow}.`
  sendError(reply.header('allow', allow), new FleetAuthError('method_not_allowed', message))
}

/** Fastify's own test does not know a proxy that X-Forwarded-For names with a port. */
function proxyTest(ranges: string[]): ProxyTest {
  const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4')
  const proxies = new BlockList()
  for (const [address = '', bits] of ranges.map((range) => range.split('/'))) {
    if (bits === undefined) proxies.addAddress(address, familyOf(address))
    else proxies.addSubnet(address, Number(bits), familyOf(address))
  }
  return (hop) => {
    const address = plainAddress(hop)
    return address !== undefined && proxies.check(address, familyOf(address))
  }
}

/** Without TLS of our own, only the proxy's requests have been encrypted on their way. */
function refuseOtherPeers(app: FastifyInstance, isProxy: ProxyTest): void {
  const trusted = new WeakSet<object>()
  app.addHook('onRequest', (request, reply, done) => {
    const { socket } = request
    if (!trusted.has(socket) && isProxy(socket.remoteAddress)) trusted.add(socket)
    if (trusted.has(socket) || PROBES.includes(request.routeOptions.url ?? '')) return done()
    const message = 'This server has no TLS of its own. Connect through its proxy.'
    sendError(reply, new FleetAuthError('untrusted_peer', message))
  })
}
