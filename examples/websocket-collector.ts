// A collector that takes reports over WebSockets, and closes the socket of an agent that is banned.
// Agents log in at a fleet-auth server that has the same database and secret.
// It needs the package @fastify/websocket.
//
//   JWT_SECRET=... DATABASE_URL=... TLS_CERT_FILE=... TLS_KEY_FILE=... \
//     node dist/examples/websocket-collector.js
import { readFileSync } from 'node:fs'
import websocket, { type WebSocket } from '@fastify/websocket'
import Fastify, { type FastifyRequest } from 'fastify'
import { fleetAuth, type FleetAuthError } from 'fleet-auth'

const {
  JWT_SECRET,
  DATABASE_URL = '',
  TLS_CERT_FILE = 'certs/cert.pem',
  TLS_KEY_FILE = 'certs/key.pem',
  PORT = '4003'
} = process.env

/** The agent needs a new token. */
const POLICY_VIOLATION = 1008
/** The token may still be good. */
const TRY_AGAIN_LATER = 1013

const app = Fastify({
  logger: true,
  https: { cert: readFileSync(TLS_CERT_FILE), key: readFileSync(TLS_KEY_FILE) }
})

// Before any guard, so that its hooks close the connection of a refused handshake.
await app.register(websocket, { options: { maxPayload: 65_536 } })
await app.register(fleetAuth, { routes: [], secret: JWT_SECRET, database: DATABASE_URL })

function dismiss(socket: WebSocket, request: FastifyRequest, error: FleetAuthError): void {
  request.log.info({ user: request.agent.user, reason: error.code }, 'dismissed')
  socket.close(error.statusCode === 401 ? POLICY_VIOLATION : TRY_AGAIN_LATER, error.code)
}

function closeWithToken(socket: WebSocket, request: FastifyRequest): void {
  const stopWatching = app.fleetAuth.watch(request.agent, (error) =>
    dismiss(socket, request, error)
  )
  socket.on('close', stopWatching)
}

function record(request: FastifyRequest, report: string): void {
  const { user, agentId } = request.agent
  request.log.info({ user, agentId, report }, 'report')
}

const guarded = { websocket: true, onRequest: app.fleetAuth.requireScope('reports:write') } as const

// Takes no report later than a second after a ban.
app.get('/reports', guarded, (socket, request) => {
  closeWithToken(socket, request)
  socket.on('message', (data) => {
    // A client that ignores the close frame can go on sending.
    if (socket.readyState === socket.OPEN) record(request, data.toString())
  })
})

// Takes no report that was sent after a ban returned.
app.get('/strict-reports', guarded, (socket, request) => {
  const token = request.headers.authorization?.split(' ').at(-1) ?? ''
  closeWithToken(socket, request)
  socket.on('message', (data) => {
    if (socket.readyState !== socket.OPEN) return
    app.fleetAuth.verify(token).then(
      () => record(request, data.toString()),
      (error: FleetAuthError) => dismiss(socket, request, error)
    )
  })
})

await app.listen({ port: Number(PORT) })
