import { readFileSync, writeFileSync } from 'node:fs'
import { generatedUsers, seed } from '../fleets.js'
import { type Server, startServer } from '../processes.js'
import { reportRates } from '../report.js'
import { check, login, oauth, send, sendAll, tokensFrom } from '../requests.js'
import { byProcessorTime, inTurn, LOGIN_ROUNDS, prepare } from '../wrk.js'

const GRANT = 'grant_type=client_credentials'

/** A peer that checked nothing would be fast. */
export async function requireRefusal(server: Server, token: string): Promise<void> {
  const forged = `${token.slice(0, -10)}AAAAAAAAAA`
  const [outcome] = await Promise.allSettled([send(server, check(forged), () => {})])
  if (outcome.status === 'fulfilled') throw new Error('a forged token was accepted')
}

/** With the product's own certificate and chain. */
export function startHaproxy(kind: 'haproxy' | 'haproxy-empty'): Promise<Server> {
  const pair = ['certs/cert.pem', 'certs/key.pem'].map((file) => readFileSync(file, 'utf8'))
  writeFileSync('haproxy.pem', pair.join('\n'))
  return startServer(kind)
}

export async function jwtPeers(): Promise<void> {
  const users = generatedUsers()
  const product = await startServer('product', (await seed(users)).database)
  const haproxy = await startHaproxy('haproxy')
  const library = await startServer('fastify-jwt')
  const tokens = await tokensFrom(product, users.map(login))
  for (const server of [product, haproxy, library]) await requireRefusal(server, tokens[0] ?? '')

  const checks = prepare(tokens.map(check))
  const measured = await inTurn({
    haproxy: [haproxy, checks],
    verify: [product, checks],
    library: [library, checks]
  })
  reportRates("HAProxy's jwt_verify", measured.haproxy)
  reportRates('/verify', measured.verify, measured.haproxy)
  reportRates('@fastify/jwt with its cache', measured.library)
  reportRates('/verify', measured.verify, measured.library)

  const [ours, theirs] = await byProcessorTime([product, checks], [haproxy, checks])
  reportRates('By processor time: /verify against HAProxy', ours, theirs)
  for (const server of [product, haproxy, library]) await server.stop()
}

export async function oauthRates(): Promise<void> {
  const users = generatedUsers()
  writeFileSync('clients.json', JSON.stringify(users))
  const product = await startServer('product', (await seed(users)).database)
  const peer = await startServer('oidc')
  const fastPeer = await startServer('oauth2-server')

  async function introspections(server: Server): Promise<string> {
    const opaqueGrants = users.map((user) => oauth('token', user, `${GRANT}&resource=urn:opaque`))
    const tokens = await tokensFrom(server, opaqueGrants)
    const requests = users.map((user, index) => oauth('introspect', user, `token=${tokens[index]}`))
    // A dead token gets 200 too, and would be cheaper.
    const replies = await sendAll(server, requests)
    if (!replies.every((reply) => reply.includes('"active":true'))) {
      throw new Error('a token was not active')
    }
    return prepare(requests)
  }

  const grants = users.map((user) => oauth('token', user, GRANT))
  const [sample = ''] = await tokensFrom(peer, grants.slice(0, 1))
  if (!Buffer.from(sample, 'base64url').includes('"HS512"')) {
    throw new Error('the peer does not issue HS512 JWTs')
  }

  const grantFile = prepare(grants)
  const measured = await inTurn(
    {
      token: [product, grantFile],
      fastPeerToken: [fastPeer, grantFile],
      peerToken: [peer, grantFile],
      introspect: [product, await introspections(product)],
      peerIntrospect: [peer, await introspections(peer)]
    },
    LOGIN_ROUNDS
  )
  reportRates('@node-oauth/oauth2-server, token', measured.fastPeerToken)
  reportRates('/oauth/token', measured.token, measured.fastPeerToken)
  reportRates('oidc-provider, token', measured.peerToken)
  reportRates('/oauth/token', measured.token, measured.peerToken)
  reportRates('oidc-provider, introspection', measured.peerIntrospect)
  reportRates('/oauth/introspect', measured.introspect, measured.peerIntrospect)

  const [ours, theirs] = await byProcessorTime([product, grantFile], [fastPeer, grantFile])
  reportRates('By processor time: /oauth/token against @node-oauth/oauth2-server', ours, theirs)
  for (const server of [product, peer, fastPeer]) await server.stop()
}
