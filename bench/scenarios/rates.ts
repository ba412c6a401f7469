import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { chosenUsers, generatedUsers, seed } from '../fleets.js'
import { FOLDER, type Server, startServer } from '../processes.js'
import { reportRates } from '../report.js'
import { asAdmin, check, login, oauth, sendAll, tokensFrom } from '../requests.js'
import { inTurn, prepare } from '../wrk.js'

const GRANT = 'grant_type=client_credentials'
const SCOPES = ['config:read', 'logs:write', 'metrics:write', 'reports:write']

export async function rates(): Promise<void> {
  const [users, chosen] = [generatedUsers(), await chosenUsers(500)]
  const scoped = generatedUsers().map((member) => ({ ...member, user: `scoped-${member.user}` }))
  const { database } = await seed([...users, ...chosen, ...scoped])
  const product = await startServer('product', database)
  const host = await startServer('host', database)
  const bare = await startServer('bare')
  await sendAll(product, chosen.map(login))
  const checks = prepare((await tokensFrom(product, users.map(login))).map(check))
  const logins = prepare(users.map(login))
  const grant = { where: { prefix: 'scoped-' }, set: { scopes: SCOPES } }
  await sendAll(product, [asAdmin('POST', '/fleet/update', grant)])
  const scopedChecks = (await tokensFrom(product, scoped.map(login))).map(check)

  const measured = await inTurn({
    verify: [product, checks],
    get: [bare, checks],
    guard: [host, checks],
    anyScope: [host, prepare(scopedChecks)],
    oneScope: [host, prepare(scopedChecks.map((request) => ({ ...request, path: '/scoped' })))],
    generated: [product, logins],
    post: [bare, logins],
    chosen: [product, prepare(chosen.map(login))]
  })
  reportRates('Bare GET', measured.get)
  reportRates('/verify', measured.verify, measured.get)
  reportRates('requireAgent in a host', measured.guard, measured.get)
  reportRates('requireAgent, tokens with four scopes', measured.anyScope)
  reportRates('requireScope, the same tokens', measured.oneScope, measured.anyScope)
  reportRates('Bare POST', measured.post)
  reportRates('/session, generated password', measured.generated, measured.post)
  reportRates('/session, remembered chosen password', measured.chosen, measured.post)
  for (const server of [product, host, bare]) await server.stop()
}

export async function oauthRates(): Promise<void> {
  const users = generatedUsers()
  writeFileSync(join(FOLDER, 'clients.json'), JSON.stringify(users))
  const product = await startServer('product', (await seed(users)).database)
  const peer = await startServer('oidc')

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

  const measured = await inTurn({
    token: [product, prepare(grants)],
    peerToken: [peer, prepare(grants)],
    introspect: [product, await introspections(product)],
    peerIntrospect: [peer, await introspections(peer)]
  })
  reportRates('oidc-provider, token', measured.peerToken)
  reportRates('/oauth/token', measured.token, measured.peerToken)
  reportRates('oidc-provider, introspection', measured.peerIntrospect)
  reportRates('/oauth/introspect', measured.introspect, measured.peerIntrospect)
  for (const server of [product, peer]) await server.stop()
}
