import fastifyJwt from '@fastify/jwt'
import Fastify from 'fastify'
import { announce, port, tls } from './common.js'

// The library's usual guard, with a cache that holds every token. It sees no bans.
const app = Fastify({ https: tls })
await app.register(fastifyJwt, {
  secret: process.env.JWT_SECRET ?? '',
  verify: { algorithms: ['HS512'], cache: 50_000 }
})
app.get('/verify', { onRequest: (request) => request.jwtVerify() }, (_request, reply) => {
  reply.send()
})
await app.listen({ host: '127.0.0.1', port })
announce()
