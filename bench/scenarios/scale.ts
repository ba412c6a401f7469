import { randomUUID } from 'node:crypto'
import { isoTime } from '../../core/clock.js'
import { BannedTokenEntity } from '../../entities/banned-token.js'
import { openDatabase } from '../../store/database.js'
import { NO_HURRY } from '../../store/connection.js'
import { FLEET_SIZE, generatedUsers, type Member, seed } from '../fleets.js'
import { runProduct, type Server, startServer } from '../processes.js'
import { report, reportRates, spread } from '../report.js'
import { asAdmin, check, login, send, tokensFrom } from '../requests.js'
import { onBothStores } from '../stores.js'
import { inTurn, prepare, wrk } from '../wrk.js'

/** Lists all users, and gives the seconds that it took. */
async function listAll(server: Server, expected: number): Promise<number> {
  const began = performance.now()
  let count = 0
  await send(server, asAdmin('GET', '/user'), (bytes) => {
    for (let at = bytes.indexOf('{'); at !== -1; at = bytes.indexOf('{', at + 1)) count++
  })
  if (count !== expected) throw new Error(`the list had ${count} users, not ${expected}`)
  return (performance.now() - began) / 1000
}

async function transfer(users: Member[]): Promise<string> {
  const { database, seconds } = await seed(users)
  const exported = await runProduct(database, 'export')
  const server = await startServer('product', database)
  const listed = await listAll(server, users.length)
  await server.stop()
  report(
    `${users.length.toLocaleString('en')} users: import, export, full list`,
    [seconds, exported.seconds, listed].map((each) => `${each.toFixed(1)} s`).join(', ')
  )
  return database
}

/**
 * One banned token for each user. They are written directly: through the API this would take
 * minutes.
 */
async function banTokens(location: string, users: Member[]): Promise<void> {
  const database = await openDatabase(location)
  for (let start = 0; start < users.length; start += 1000) {
    const rows = users
      .slice(start, start + 1000)
      .map(({ user }) => ({
        jti: randomUUID(),
        userName: user,
        expiresAt: isoTime(Date.now() + 3600_000)
      }))
    await database.write.run((em) => em.insertMany(BannedTokenEntity, rows), NO_HURRY)
  }
  await database.close()
}

export async function scale(): Promise<void> {
  const everyone = generatedUsers(1_000_000)
  await transfer(everyone.slice(0, 100_000))
  const databases = {
    small: (await seed(everyone.slice(0, FLEET_SIZE))).database,
    large: await transfer(everyone)
  }
  await banTokens(databases.large, everyone.slice(0, 100_000))
  everyone.length = FLEET_SIZE

  const starts = { small: [] as number[], large: [] as number[] }
  for (let round = 0; round < 5; round++) {
    for (const size of ['small', 'large'] as const) {
      const server = await startServer('product', databases[size])
      starts[size].push(server.startMs)
      await server.stop()
    }
  }
  report('Start-up, 10,000 users', `${spread(starts.small)} ms`)
  report('Start-up, 1,000,000 users and 100,000 bans', `${spread(starts.large)} ms`)

  const small = await startServer('product', databases.small)
  const large = await startServer('product', databases.large)
  const checksOf = async (server: Server): Promise<string> =>
    prepare((await tokensFrom(server, everyone.map(login))).map(check))
  const logins = prepare(everyone.map(login))
  const largeChecks = await checksOf(large)
  const measured = await inTurn({
    smallChecks: [small, await checksOf(small)],
    largeChecks: [large, largeChecks],
    smallLogins: [small, logins],
    largeLogins: [large, logins]
  })
  reportRates('Token checks, against 10,000 users', measured.largeChecks, measured.smallChecks)
  reportRates('Logins, against 10,000 users', measured.largeLogins, measured.smallLogins)

  await Promise.all([listAll(large, 1_000_000), wrk(large, largeChecks, { seconds: 10 })])
  report(
    'Most resident memory, with a full list under load',
    `${spread([large.memory('VmHWM')])} MB`
  )
  for (const server of [small, large]) await server.stop()
}

/** Bans one token after another while a million users are imported. */
export async function bansDuringImport(): Promise<void> {
  const [user] = generatedUsers(1) as [Member]
  const newcomers = generatedUsers(1_000_000)
  await onBothStores(async (store, location) => {
    const { database } = await seed([user], location)
    const server = await startServer('product', database)
    const importing = seed(newcomers, database)
    const waits: number[] = []
    while ((await Promise.race([importing, 'busy'])) === 'busy') {
      const [token] = await tokensFrom(server, [login(user)])
      const began = performance.now()
      await send(server, asAdmin('POST', '/blacklist/token', { token }), () => {})
      waits.push(performance.now() - began)
    }
    const { seconds } = await importing
    report(`${store}: a ban during an import of ${seconds.toFixed(0)} s`, `${spread(waits)} ms`)
    await server.stop()
  })
}

export async function soak(): Promise<void> {
  const users = generatedUsers()
  const server = await startServer('product', (await seed(users)).database)
  const logins = prepare(users.map(login))
  const rates: number[] = []
  for (let minute = 0; minute < 10; minute += 2) {
    // Memory rises and falls with garbage collection, so one sample would say little.
    const samples: number[] = []
    const sampler = setInterval(() => samples.push(server.memory('VmRSS')), 500)
    rates.push((await wrk(server, logins, { seconds: 120, script: 'soak.lua' })).perSecond)
    clearInterval(sampler)
    report(`Resident memory, minutes ${minute} to ${minute + 2}`, `${spread(samples)} MB`)
  }
  reportRates('Logins, and a check of each new token', rates)
  await server.stop()
}
