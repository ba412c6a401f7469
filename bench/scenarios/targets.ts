// What a fleet's everyday requests cost, by processor time, and what its connections cost.
import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import type { TLSSocket } from 'node:tls'
import { generatedUsers, seed, signingWith } from '../fleets.js'
import { connectTo, onNewConnections, sharedTerms } from '../handshakes.js'
import { HAPROXY, run, startServer } from '../processes.js'
import { report, reportRates, spread } from '../report.js'
import {
  check,
  checkerSettings,
  login,
  requireRealCheck,
  sendAll,
  tokensFrom
} from '../requests.js'
import { byProcessorTime, checkEachOnce, prepare, SHORT_ROUNDS } from '../wrk.js'

const VERSION = /version (\S+)/
const IDLE_CONNECTIONS = 4000

export async function compare(
  label: string,
  ...sides: Parameters<typeof byProcessorTime>
): Promise<void> {
  reportRates(label, ...(await byProcessorTime(...sides)))
}

export async function targets(): Promise<void> {
  const users = generatedUsers()
  const database = await seed(users)
  const product = await startServer('product', database)
  const key = signingWith(generateKeyPairSync('ec', { namedCurve: 'P-256' }))
  const es256 = await startServer('product', database, key)
  const [bare, host] = [await startServer('bare'), await startServer('host', database)]
  const pair = ['certs/cert.pem', 'certs/key.pem'].map((file) => readFileSync(file, 'utf8'))
  writeFileSync('haproxy.pem', pair.join('\n'))
  const [haproxy, empty] = [await startServer('haproxy'), await startServer('haproxy-empty')]
  const servers = [product, es256, bare, host, haproxy, empty]
  const { output: about } = await run(1, [HAPROXY, '-v'])
  report('HAProxy', VERSION.exec(about)?.[1] ?? about)
  report('TLS', await sharedTerms(servers))
  const service = await startServer('service', '', { CHECK: 'bare' })
  const guarded = await startServer('service', '', {
    CHECK: 'guarded',
    ...(await checkerSettings(product))
  })

  const requests = users.map(login)
  const tokens = await tokensFrom(product, requests)
  await sendAll(es256, requests)
  for (const server of [product, host, haproxy, guarded]) {
    await requireRealCheck(server, tokens)
    await checkEachOnce(server, tokens)
  }
  const [checks, logins] = [prepare(tokens.map(check)), prepare(requests)]

  await compare(
    "/verify, against HAProxy's jwt_verify",
    [product, checks],
    [haproxy, checks],
    SHORT_ROUNDS
  )
  await compare('/verify, against the bare route', [product, checks], [bare, checks], SHORT_ROUNDS)
  await compare(
    'requireAgent, against the bare route',
    [host, checks],
    [bare, checks],
    SHORT_ROUNDS
  )
  await compare('guard, against bare node:http', [guarded, checks], [service, checks], SHORT_ROUNDS)
  await compare('HS512 login, against the bare route', [product, logins], [bare, logins])
  await compare('ES256 login, against the bare route', [es256, logins], [bare, logins])
  await compare(
    "New connection: login, against HAProxy's empty reply",
    onNewConnections(product, requests),
    onNewConnections(empty, requests)
  )
  for (const server of [...servers, service, guarded]) await server.stop()
}

/** Each connection has had one token checked. The first half only warm the server up. */
export async function idle(): Promise<void> {
  const users = generatedUsers(1)
  const server = await startServer('product', await seed(users))
  const [token] = await tokensFrom(server, users.map(login))
  const sockets: TLSSocket[] = []
  async function memoryWith(count: number): Promise<number> {
    while (sockets.length < count) {
      const socket = await connectTo(server)
      socket.write(
        `GET /verify HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer ${token}\r\n\r\n`
      )
      await once(socket, 'data')
      sockets.push(socket)
    }
    if (sockets.some(({ closed }) => closed)) throw new Error('the server closed idle connections')
    return server.memory('VmRSS')
  }
  const half = IDLE_CONNECTIONS / 2
  const [before, after] = [await memoryWith(half), await memoryWith(IDLE_CONNECTIONS)]
  report('Memory for each idle connection', `${spread([(1000 * (after - before)) / half])} kB`)
  for (const socket of sockets) socket.destroy()
  await server.stop()
}
