import { EventEmitter, once } from 'node:events'
import Fastify from 'fastify'
import fleetAuth from '../../index.js'
import { announce, port, tls } from './common.js'

// The bare server's route, with the guard in front.
const app = Fastify({ https: tls })
await app.register(fleetAuth, {
  secret: process.env.JWT_SECRET,
  database: process.env.DATABASE_URL ?? '',
  routes: []
})
app.get('/verify', { onRequest: app.fleetAuth.requireAgent }, (_request, reply) => {
  reply.send()
})
app.get(
  '/scoped',
  { onRequest: app.fleetAuth.requireScope('reports:write') },
  (_request, reply) => {
    reply.send()
  }
)

// For the watchers scenario. The monotonic clock is the same for every process of a machine.
const told = { count: 0, lastUser: '', lastAtMs: 0 }
const tellings = new EventEmitter()
app.get('/watch', { onRequest: app.fleetAuth.requireAgent }, ({ agent }, reply) => {
  app.fleetAuth.watch(agent, (error) => {
    if (error.code !== 'token_revoked') return
    told.count++
    told.lastUser = agent.user
    told.lastAtMs = Number(process.hrtime.bigint()) / 1e6
    tellings.emit(String(told.count))
  })
  reply.send()
})
app.get<{ Params: { count: string } }>('/told/:count', async ({ params: { count } }) => {
  if (told.count < Number(count)) {
    await once(tellings, count, { signal: AbortSignal.timeout(60_000) })
  }
  return told
})
app.get('/cpu', async () => process.cpuUsage())

await app.listen({ host: '127.0.0.1', port })
announce()
