// The ratios that say what a fleet's everyday requests cost, all by processor time.
import { generateKeyPairSync } from 'node:crypto'
import { generatedUsers, seed } from '../fleets.js'
import { onNewConnections, sharedTerms } from '../handshakes.js'
import { HAPROXY, run, startServer } from '../processes.js'
import { report, reportRates } from '../report.js'
import { check, login, sendAll, tokensFrom } from '../requests.js'
import { byProcessorTime, type Loaded, prepare, type Work } from '../wrk.js'
import { requireRefusal, startHaproxy } from './peers.js'
import { signingWith } from './rates.js'

/** Each round is long enough to pay for storing its logins. */
const ROUNDS = { warmUps: 2, rounds: 5, seconds: 5 }
const VERSION = /version (\S+)/

async function compare(label: string, ours: Work | Loaded, theirs: Work | Loaded): Promise<void> {
  reportRates(label, ...(await byProcessorTime(ours, theirs, ROUNDS)))
}

export async function targets(): Promise<void> {
  const users = generatedUsers()
  const { database } = await seed(users)
  const product = await startServer('product', database)
  const es256 = await signingWith(database, generateKeyPairSync('ec', { namedCurve: 'P-256' }))
  const bare = await startServer('bare')
  const verifying = await startHaproxy('haproxy')
  const empty = await startHaproxy('haproxy-empty')
  const servers = [product, es256, bare, verifying, empty]
  const { output: about } = await run(1, [HAPROXY, '-v'])
  report('HAProxy', VERSION.exec(about)?.[1] ?? about)
  report('TLS', await sharedTerms(servers))

  const logins = users.map(login)
  const tokens = await tokensFrom(product, logins)
  await sendAll(es256, logins)
  for (const server of [product, verifying]) await requireRefusal(server, tokens[0] ?? '')
  const [checkFile, loginFile] = [prepare(tokens.map(check)), prepare(logins)]

  await compare(
    "/verify, against HAProxy's jwt_verify",
    [product, checkFile],
    [verifying, checkFile]
  )
  await compare('HS512 login, against the bare route', [product, loginFile], [bare, loginFile])
  await compare('ES256 login, against the bare route', [es256, loginFile], [bare, loginFile])
  const newLogins = onNewConnections(product, logins)
  await compare(
    "New connection: login, against HAProxy's empty reply",
    newLogins,
    onNewConnections(empty, logins)
  )
  await compare(
    'New connection: login, against the bare route',
    newLogins,
    onNewConnections(bare, logins)
  )
  for (const server of servers) await server.stop()
}
