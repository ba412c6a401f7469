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
await app.listen({ host: '127.0.0.1', port })
announce()
