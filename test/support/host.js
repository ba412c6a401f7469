import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import fleetAuth from 'fleet-auth'
import { ADMIN, createClient } from './client.js'
import { freshDatabase } from './database.js'

export const SECRET = 'a secret for tests, and for nothing else '.repeat(2).trim()
const ALL_ROUTES = [
  'session',
  'users',
  'blacklist',
  'verify',
  'oauth',
  'jwks',
  'audit',
  'proxy',
  'fleet',
  'join',
  'password',
  'api-keys',
  'checker',
  'discovery',
  'console',
  'trusts'
]

export async function pluginOptions(options = {}) {
  return {
    secret: SECRET,
    admins: { [ADMIN.user]: ADMIN.password },
    routes: ALL_ROUTES,
    // Caches take their memory at once, which at the default size is a tenth of a start's cost.
    cacheSize: 5000,
    ...options,
    database: options.database ?? (await freshDatabase())
  }
}

/**
 * The plugin in a Fastify app that listens on loopback. `before` and `after` set the host up around
 * it.
 */
export async function startHost(t, options = {}, { type, before, after, fastify } = {}) {
  const logs = []
  const app = Fastify({
    logger: { level: 'trace', stream: { write: (line) => logs.push(JSON.parse(line)) } },
    trustProxy: '127.0.0.1',
    forceCloseConnections: true,
    // On a busy machine, loading the ORM can outlast Fastify's ten seconds.
    pluginTimeout: 60_000,
    ...fastify
  })
  t.teardown(() => app.close())
  const all = await pluginOptions(options)
  await before?.(app)
  await app.register(fleetAuth, all)
  await after?.(app)
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  return {
    ...createClient(origin + (options.prefix ?? ''), { type }),
    app,
    auth: app.fleetAuth,
    logs,
    origin,
    database: all.database
  }
}

/** A test may stop `performance.now()`. */
const realNow = () => process.uptime() * 1000

/** Waits for something that happens by itself, and fails where it does not. */
export async function eventually(condition, timeoutMs = 20_000) {
  const deadline = realNow() + timeoutMs
  while (true) {
    const result = await condition()
    if (result) return result
    if (realNow() > deadline) throw new Error(`never happened: ${condition}`)
    await sleep(20)
  }
}

export const times = (count, make) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)))

export const countLogged = ({ logs }, message) => logs.filter(({ msg }) => msg === message).length
