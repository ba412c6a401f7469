import { hash, randomUUID, timingSafeEqual } from 'node:crypto'
import fastifyJwt from '@fastify/jwt'
import Fastify, { type FastifyPluginAsync } from 'fastify'
import { announce, clients, peer, port, tls } from './common.js'

interface Answer {
  status: number
  headers: Record<string, string>
  body: unknown
}

interface Library {
  new (options: object): { token: (request: object, response: Answer) => Promise<unknown> }
  Request: new (request: object) => object
  Response: new () => Answer
}

// At its fastest: clients in memory, SHA-256 secrets, nothing stored, and no log.
const OAuth2Server = (await peer<{ default: Library }>('@node-oauth/oauth2-server')).default
const digestOf = (secret: string): Buffer => hash('sha256', secret, 'buffer')
const digests = new Map(clients().map(({ user, password }) => [user, digestOf(password)]))

const app = Fastify({ https: tls })
await app.register((await peer<{ default: FastifyPluginAsync }>('@fastify/formbody')).default)
await app.register(fastifyJwt, {
  secret: process.env.JWT_SECRET ?? '',
  sign: { algorithm: 'HS512', expiresIn: '1h', iss: 'bench', aud: 'bench' }
})

const server = new OAuth2Server({
  model: {
    getClient(id: string, secret: string) {
      const digest = digests.get(id)
      return digest && timingSafeEqual(digest, digestOf(secret))
        ? { id, grants: ['client_credentials'] }
        : undefined
    },
    getUserFromClient: (client: object) => client,
    generateAccessToken: ({ id }: { id: string }) => app.jwt.sign({ sub: id, jti: randomUUID() }),
    saveToken: (token: object, client: object, user: object) => ({ ...token, client, user })
  }
})

app.post('/oauth/token', async ({ headers, method, query, body }, reply) => {
  const answer = new OAuth2Server.Response()
  await server.token(new OAuth2Server.Request({ headers, method, query, body }), answer)
  return reply.code(answer.status).headers(answer.headers).send(answer.body)
})
await app.listen({ host: '127.0.0.1', port })
announce()
