import { once } from 'node:events'
import { type AddressInfo, connect, createServer } from 'node:net'
import { generatedUsers, seed } from '../fleets.js'
import { type Server, startServer } from '../processes.js'
import { report, reportRates, spread } from '../report.js'
import { check, login, sendAll, tokensFrom } from '../requests.js'
import { withCluster } from '../stores.js'
import { byProcessorTime, inTurn, LOGIN_ROUNDS, prepare, wrk } from '../wrk.js'

export async function postgres(): Promise<void> {
  await withCluster(async (url) => {
    const users = generatedUsers()
    const onSqlite = await startServer('product', (await seed(users)).database)
    const onPostgres = await startServer('product', (await seed(users, url)).database)
    const tokensOf = (server: Server): Promise<string[]> => tokensFrom(server, users.map(login))
    const logins = prepare(users.map(login))
    const tokens = await tokensOf(onPostgres)
    const checks = prepare(tokens.map(check))
    const sqliteChecks = prepare((await tokensOf(onSqlite)).map(check))
    const measured = await inTurn(
      {
        sqliteChecks: [onSqlite, sqliteChecks],
        checks: [onPostgres, checks],
        sqliteLogins: [onSqlite, logins],
        logins: [onPostgres, logins]
      },
      LOGIN_ROUNDS
    )
    reportRates(
      'Token checks on PostgreSQL, against SQLite',
      measured.checks,
      measured.sqliteChecks
    )
    reportRates('Logins on PostgreSQL, against SQLite', measured.logins, measured.sqliteLogins)
    const [ours, sqlite] = await byProcessorTime([onPostgres, checks], [onSqlite, sqliteChecks])
    reportRates('By processor time: token checks, against SQLite', ours, sqlite)
    for (const server of [onSqlite, onPostgres]) await server.stop()
    await countQueries(new URL(url), tokens)
  })
}

/**
 * Through a relay that counts what the replica sends. A connection has one query under way at a
 * time.
 */
async function countQueries(url: URL, tokens: string[]): Promise<void> {
  const port = Number(url.port)
  let queries = 0
  const relay = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {})
    client
      .on('data', () => queries++)
      .on('error', () => upstream.destroy())
      .pipe(upstream)
      .pipe(client)
  }).listen(0, '127.0.0.1')
  await once(relay, 'listening')
  url.port = String((relay.address() as AddressInfo).port)

  const server = await startServer('product', url.href)
  await sendAll(server, tokens.map(check))
  for (const load of [{ connections: 1, pauseMs: 10 }, { connections: 10, pauseMs: 10 }, {}]) {
    const file = prepare(tokens.map(check))
    queries = 0
    const { perSecond } = await wrk(server, file, { ...load, seconds: 10 })
    report(`Queries a second at ${spread([perSecond])} checks a second`, spread([queries / 10], 1))
  }
  await server.stop()
  relay.close()
}
