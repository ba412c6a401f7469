import { generatedUsers, seed } from '../fleets.js'
import { type Server, startServer } from '../processes.js'
import { startRelay } from '../relay.js'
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

async function countQueries(url: URL, tokens: string[]): Promise<void> {
  const relay = await startRelay(Number(url.port))
  url.port = String(relay.port)

  const server = await startServer('product', url.href)
  await sendAll(server, tokens.map(check))
  for (const load of [{ connections: 1, pauseMs: 10 }, { connections: 10, pauseMs: 10 }, {}]) {
    const file = prepare(tokens.map(check))
    relay.sends = 0
    const { perSecond } = await wrk(server, file, { ...load, seconds: 10 })
    report(
      `Queries a second at ${spread([perSecond])} checks a second`,
      spread([relay.sends / 10], 1)
    )
  }
  await server.stop()
  relay.close()
}
