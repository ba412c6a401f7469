// A ban of 100,000 users beside the least SQL that would store it, and single bans meanwhile.
import { isoTime } from '../../core/clock.js'
import type { SelectionResult } from '../../core/types.js'
import { repeatDuring } from '../meanwhile.js'
import { numberedUser, seedNumbered } from '../numbered-fleet.js'
import { type Server, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { asAdmin, check, login, requireRefusal, sendAll, timed, tokensFrom } from '../requests.js'
import { connect, databaseClock, onBothStores, sql } from '../stores.js'

const GROUP_SIZE = 100_000
/** Two for the call, two for the statements, and one beside single bans. They are interleaved. */
const GROUPS = 5

interface Cost {
  seconds: number
  processor: number
}

async function costOf(work: () => Promise<void>, processorSeconds: () => number): Promise<Cost> {
  const [began, usedBefore] = [performance.now(), processorSeconds()]
  await work()
  return { seconds: (performance.now() - began) / 1000, processor: processorSeconds() - usedBefore }
}

async function start(database: string): Promise<Server> {
  const server = await startServer('product', database)
  // The first check of an admin's password is slow, and no part of a ban.
  await timed(server, asAdmin('GET', '/user?limit=1'))
  return server
}

async function banByCall(server: Server, group: number): Promise<void> {
  const request = asAdmin('POST', '/fleet/ban', { where: { group: `site-${group}` } })
  const { body } = await timed<SelectionResult>(server, request)
  if (body.changed !== GROUP_SIZE) throw new Error(`${body.changed} users were banned`)
}

/** Sets the columns that the call sets, in each user's row and audit row, in one transaction. */
async function banByStatements(database: string, group: number): Promise<void> {
  const [at, id] = [`'${isoTime(Date.now())}'`, `'${String(group).repeat(16)}'`]
  const ofGroup = `group_name = 'site-${group}'`
  const connection = await connect(database)
  for (const statement of [
    'begin',
    `update fleet_auth_users set active = false, generation = ${id}, ban_at = ${at},
      ban_by = 'admin', ban_batch = ${id}, ban_generation = ${id} where ${ofGroup}`,
    `insert into fleet_auth_changes (revision, id, at, actor, address, action, user_name, batch)
      select (select revision from fleet_auth_revision) + row_number() over (order by name),
        ${id}, ${at}, 'admin', '127.0.0.1', 'user.ban', name, ${id}
      from fleet_auth_users where ${ofGroup}`,
    `update fleet_auth_revision set revision = revision + ${GROUP_SIZE}`,
    'commit'
  ]) {
    await connection.query(statement)
  }
  await connection.close()
}

function ownProcessorSeconds(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1e6
}

async function againstStatements(
  store: string,
  database: string,
  inDatabase: () => number
): Promise<void> {
  // No server runs beside the statements, as it would read their changes.
  async function byCall(group: number): Promise<Cost> {
    const server = await start(database)
    const used = (): number => server.processorSeconds() + inDatabase()
    return costOf(() => banByCall(server, group), used).finally(server.stop)
  }
  const byStatements = (group: number): Promise<Cost> =>
    costOf(
      () => banByStatements(database, group),
      () => ownProcessorSeconds() + inDatabase()
    )

  // In this order, the tables' growth falls on both alike.
  const calls = [await byCall(0)]
  const bare = [await byStatements(1), await byStatements(2)]
  calls.push(await byCall(3))
  const [audit] = await sql(
    database,
    "select count(*) as bans from fleet_auth_changes where action = 'user.ban'"
  )
  if (Number(audit?.bans) !== 4 * GROUP_SIZE) throw new Error(`the audit has ${audit?.bans} bans`)

  for (const kind of ['seconds', 'processor'] as const) {
    const mean = (costs: Cost[]): number =>
      costs.reduce((sum, cost) => sum + cost[kind], 0) / costs.length
    const [ours, least, ratio] = [mean(calls), mean(bare), mean(calls) / mean(bare)].map((each) =>
      each.toFixed(2)
    )
    report(
      `${store}: a ban of 100,000, ${kind}`,
      `${ours} s, its statements ${least} s, ratio ${ratio}`
    )
  }
}

/** Each user's token must be refused by the first replica as soon as the second has answered. */
async function singleBans(store: string, database: string): Promise<void> {
  const [busy, other] = [await start(database), await start(database)]
  let number = GROUPS * GROUP_SIZE
  const times = await repeatDuring(banByCall(busy, GROUPS - 1), async () => {
    const user = numberedUser(number++)
    const [token = ''] = await tokensFrom(other, [login(user)])
    await sendAll(busy, [check(token)])
    const { ms } = await timed(other, asAdmin('POST', '/blacklist/user', { user: user.user }))
    await requireRefusal(busy, token)
    return ms
  })
  report(`${store}: a single ban meanwhile, on another replica`, `${spread(times)} ms`)
  for (const server of [busy, other]) await server.stop()
}

export async function bans(): Promise<void> {
  await onBothStores(async (store, location) => {
    const grouped = GROUPS * GROUP_SIZE
    const users = { group_name: `case when n < ${grouped} then 'site-' || (n % ${GROUPS}) end` }
    const database = await seedNumbered({ count: grouped + 10_000, users }, location)
    await againstStatements(store, database, await databaseClock(location))
    await singleBans(store, database)
  })
}
