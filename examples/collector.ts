// A collector that embeds fleet-auth, and takes reports from the agents that have logged in.
//
//   JWT_SECRET=... ADMIN_PASSWORD=... TLS_CERT_FILE=... TLS_KEY_FILE=... \
//     node dist/examples/collector.js
import { readFileSync } from 'node:fs'
import Fastify from 'fastify'
import { fleetAuth, fleetAuthBodies } from 'fleet-auth'

const {
  JWT_SECRET,
  ADMIN_PASSWORD = '',
  TLS_CERT_FILE = 'certs/cert.pem',
  TLS_KEY_FILE = 'certs/key.pem',
  PORT = '4002'
} = process.env

// Embedded, HTTPS is the host's duty.
const app = Fastify({
  logger: true,
  https: { cert: readFileSync(TLS_CERT_FILE), key: readFileSync(TLS_KEY_FILE) }
})

await app.register(fleetAuth, {
  prefix: '/auth',
  // With `fleet` an admin makes join keys, and with `join` an agent uses one.
  routes: ['session', 'users', 'blacklist', 'fleet', 'join'],
  secret: JWT_SECRET,
  admins: { admin: ADMIN_PASSWORD },
  database: 'data/collector.db'
})

await app.register(async (agents) => {
  // Agents may post MessagePack, as those of poa_backend do.
  await agents.register(fleetAuthBodies)
  agents.addHook('onRequest', app.fleetAuth.requireAgent)

  agents.post('/ping', async () => ({ result: 'success' }))

  agents.post('/data', async (request) => {
    const { user, agentId } = request.agent
    request.log.info({ user, agentId, report: request.body }, 'report')
    return { result: 'success' }
  })
})

await app.listen({ port: Number(PORT) })
