import { generateKeyPairSync, type KeyObject } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { chosenUsers, generatedUsers, seed } from '../fleets.js'
import { banning } from '../meanwhile.js'
import { type Server, startServer } from '../processes.js'
import { reportRates } from '../report.js'
import { asAdmin, check, login, sendAll, tokensFrom } from '../requests.js'
import { byProcessorTime, inTurn, LOGIN_ROUNDS, prepare, type Work } from '../wrk.js'

const SCOPES = ['config:read', 'logs:write', 'metrics:write', 'reports:write']

export async function rates(): Promise<void> {
  const [users, chosen] = [generatedUsers(), await chosenUsers(500)]
  const scoped = generatedUsers().map((member) => ({ ...member, user: `scoped-${member.user}` }))
  const spare = generatedUsers(2000)
  const { database } = await seed([...users, ...chosen, ...scoped, ...spare])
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
    changing: [product, checks, banning(product, spare)],
    guard: [host, checks],
    anyScope: [host, prepare(scopedChecks)],
    oneScope: [host, prepare(scopedChecks.map((request) => ({ ...request, path: '/scoped' })))]
  })
  reportRates('Bare GET', measured.get)
  reportRates('/verify', measured.verify, measured.get)
  reportRates('/verify, while ten users a second change', measured.changing, measured.get)
  reportRates('requireAgent in a host', measured.guard, measured.get)
  reportRates('requireAgent, tokens with four scopes', measured.anyScope)
  reportRates('requireScope, the same tokens', measured.oneScope, measured.anyScope)

  const sessions = await inTurn(
    {
      generated: [product, logins],
      post: [bare, logins],
      chosen: [product, prepare(chosen.map(login))]
    },
    LOGIN_ROUNDS
  )
  reportRates('Bare POST', sessions.post)
  reportRates('/session, generated password', sessions.generated, sessions.post)
  reportRates('/session, remembered chosen password', sessions.chosen, sessions.post)

  const compared: Record<string, Work> = {
    '/verify': [product, checks],
    '/verify, while users change': [product, checks, banning(product, spare)],
    requireAgent: [host, checks],
    '/session': [product, logins]
  }
  for (const [label, work] of Object.entries(compared)) {
    const [, requests] = work
    const [ours, empty] = await byProcessorTime(work, [bare, requests])
    reportRates(`By processor time: ${label}`, ours, empty)
  }
  for (const server of [product, host, bare]) await server.stop()
}

export function signingWith(
  database: string,
  { privateKey }: { privateKey: KeyObject }
): Promise<Server> {
  writeFileSync('jwt.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }), { mode: 0o600 })
  return startServer('product', database, { JWT_SECRET: '', JWT_PRIVATE_KEY_FILE: 'jwt.pem' })
}

export async function privateKeys(): Promise<void> {
  const users = generatedUsers()
  const { database } = await seed(users)
  const es256 = await signingWith(database, generateKeyPairSync('ec', { namedCurve: 'P-256' }))
  const edDsa = await signingWith(database, generateKeyPairSync('ed25519'))
  const rs256 = await signingWith(database, generateKeyPairSync('rsa', { modulusLength: 2048 }))
  const bare = await startServer('bare')
  for (const server of [es256, edDsa, rs256]) await sendAll(server, users.map(login))

  const logins = prepare(users.map(login))
  const measured = await inTurn(
    {
      es256: [es256, logins],
      post: [bare, logins],
      edDsa: [edDsa, logins],
      rs256: [rs256, logins]
    },
    LOGIN_ROUNDS
  )
  reportRates('Bare POST', measured.post)
  reportRates('/session, ES256', measured.es256, measured.post)
  reportRates('/session, EdDSA', measured.edDsa, measured.post)
  reportRates('/session, RS256', measured.rs256, measured.post)
  for (const server of [es256, edDsa, rs256, bare]) await server.stop()
}
