import Fastify from 'fastify'
import { announce, port, tls } from './common.js'

const app = Fastify({ https: tls })
app.get('/verify', (_request, reply) => {
  reply.send()
})
app.post('/session', (_request, reply) => {
  reply.send({ token: 'none' })
})
await app.listen({ host: '127.0.0.1', port, backlog: 4096 })
announce()
