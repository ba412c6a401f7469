// The admins' routes on a database, called with no socket. The package does not export this.
import { constants } from 'node:buffer'
import { randomBytes } from 'node:crypto'
import Fastify, { type FastifyInstance } from 'fastify'
import type { Answer, Transport } from '../client/transport.js'
import { FleetAuthError } from '../core/errors.js'
import { readOptions } from '../core/options/config.js'
import type { AdminAuth, Caller } from '../plugins/admin-auth.js'
import errorReplies from '../plugins/error-replies.js'
import { ADMIN_PLUGINS } from '../plugins/index.js'
import { adminRoutes } from '../routes/index.js'

/** Whoever can open the database is an admin, and the audit trail names them as `actor`. */
export async function openLocalTransport(
  location: string,
  actor: string
): Promise<{ transport: Transport; close: () => Promise<void> }> {
  // Nothing is signed, so a command needs no access to the server's key.
  const config = readOptions({ database: location, routes: [], secret: randomBytes(64) })
  const app = Fastify({
    // A migration may take long.
    pluginTimeout: 0,
    // A limit guards against strangers. Here the field's own check names what is too long.
    bodyLimit: constants.MAX_STRING_LENGTH
  })
  const transport = transportInto(app)
  const caller: Caller = {
    name: actor,
    role: 'admin',
    by: { actor, address: null },
    isByKey: false
  }
  app.decorate('fleetAdminAuth', { callerOf: (_request) => caller } as AdminAuth)
  for (const plugin of ADMIN_PLUGINS) await app.register(plugin, { ...config, mustExist: true })
  await app.register(errorReplies)
  await app.register(adminRoutes, {
    ...config,
    routes: ['users', 'fleet', 'audit', 'api-keys', 'trusts']
  })
  return { transport, close: () => app.close() }
}

/** An unexpected failure is thrown as it is, since there is no log to look it up in. */
function transportInto(app: FastifyInstance): Transport {
  const failures = new WeakMap<object, Error>()
  app.addHook('onError', async (request, _reply, error) => {
    if (!(error instanceof FleetAuthError)) failures.set(request.raw, error)
  })
  return async ({ path, ...call }) => {
    const { raw, statusCode, headers, body } = await app.inject({ ...call, url: `/${path}` })
    const failure = failures.get(raw.req)
    if (failure !== undefined) throw failure
    return { status: statusCode, headers: headers as Answer['headers'], body }
  }
}
