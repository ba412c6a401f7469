import { setTimeout as sleep } from 'node:timers/promises'
import { isoTime } from '../../core/clock.js'
import { generateJoinKey } from '../../core/joining/key-format.js'
import type { FleetSummary, SelectionResult } from '../../core/types.js'
import { SORT_CHOICES } from '../../core/users/orders.js'
import { sendDuring } from '../meanwhile.js'
import { CURRENT_MARK, daysAgo, numberedUser, seedNumbered } from '../numbered-fleet.js'
import { freePort, type Server, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { asAdmin, check, login, type Request, timed, tokensFrom } from '../requests.js'
import { onBothStores } from '../stores.js'

const USERS = 1_000_000
/** So many users have each rare trait. That fills no page, so a search goes through everyone. */
const FEW = 10
const PAGE = 100
const [RARE_KEY, USUAL_KEY] = [generateJoinKey().id, generateJoinKey().id]

/** Each trait has a number of its own, so no user has two. */
function rarely(trait: number, rare: string, usual: string): string {
  return `case n % ${USERS / FEW} when ${trait} then ${rare} else ${usual} end`
}

/** In no order of the names. */
const SEEN_TODAY = `substr(${daysAgo(0.5)}, 1, 20) || (100 + n % 900 * 7 % 900) || 'Z'`

const PLAN = {
  count: USERS,
  users: {
    active: rarely(1, 'false', 'true'),
    group_name: rarely(2, "'rare'", "'site-' || (n / 1000 % 200)"),
    scopes: rarely(3, "'rare read'", "'read write'"),
    joined_with: rarely(4, `'${RARE_KEY}'`, `'${USUAL_KEY}'`),
    created_at: rarely(5, daysAgo(1), daysAgo(60)),
    previous_until: rarely(6, daysAgo(-1), 'null')
  },
  lastSeen: {
    login_at: daysAgo(41),
    login_address: "'192.0.2.1'",
    login_mark: rarely(6, "'an older'", CURRENT_MARK),
    seen_at: rarely(7, daysAgo(40), SEEN_TODAY),
    refused_at: rarely(8, daysAgo(1), "''")
  }
}

const createdWithin = (days: number): string => {
  return `created_after=${isoTime(Date.now() - days * 24 * 3600_000)}`
}

/** What is asked, how many users the first page must have, and a label where the query varies. */
const SEARCHES: Array<[query: string, found: number, label?: string]> = [
  ['active=true', PAGE],
  ['active=false', FEW],
  ['prefix=node-109', PAGE],
  [`prefix=${numberedUser(USERS - 1).user.slice(0, -1)}`, FEW],
  ['group=site-199', PAGE],
  ['group=rare', FEW],
  ['scope=write', PAGE],
  ['scope=rare', FEW],
  [`joined_with=${USUAL_KEY}`, PAGE, 'joined_with'],
  [`joined_with=${RARE_KEY}`, FEW, 'joined_with'],
  [createdWithin(90), PAGE, 'created_after'],
  [createdWithin(2), FEW, 'created_after'],
  ['unseen_for=1h', PAGE],
  ['unseen_for=30d', FEW],
  ['old_password_in_use=false', PAGE],
  ['old_password_in_use=true', FEW],
  ['refused=false', PAGE],
  ['refused=true', FEW],
  [`joined_with=${USUAL_KEY}&group=rare`, FEW, 'joined_with and group'],
  [`joined_with=${USUAL_KEY}&unseen_for=30d`, FEW, 'joined_with and unseen_for']
]

const SORTED_SEARCHES = SORT_CHOICES.flatMap((sort): typeof SEARCHES => [
  [`sort=${sort}`, PAGE],
  [`sort=${sort}&count=true`, PAGE],
  [`sort=${sort}&search=NODE-10999`, PAGE],
  [`sort=${sort}&search=nobody`, 0]
])

function record(label: string, ms: number, found: number, expected: number): void {
  if (found !== expected) throw new Error(`${label} found ${found} users, not ${expected}`)
  report(label, `${spread([ms])} ms, ${spread([found])} users`)
}

async function readFirstPages(store: string, server: Server, searches = SEARCHES): Promise<void> {
  for (const [query, expected, label = query] of searches) {
    const request = asAdmin('GET', `/user?details=true&limit=${PAGE}&${query}`)
    const { body, ms } = await timed<unknown[]>(server, request)
    record(`${store}: ${label}`, ms, body.length, expected)
  }
}

async function scrape(store: string, port: number): Promise<void> {
  const began = performance.now()
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()
  const groups = text.match(/^fleet_auth_users_banned\{/gm)?.length ?? 0
  report(
    `${store}: the first scrape`,
    `${spread([performance.now() - began])} ms, ${groups} groups`
  )
}

async function askEverything(store: string, server: Server): Promise<void> {
  await readFirstPages(store, server)

  const users = Array.from({ length: PAGE }, (_, index) => numberedUser(index * 9999).user)
  const dryRun = asAdmin('POST', '/fleet/ban', { where: { users }, dry_run: true })
  const named = await timed<SelectionResult>(server, dryRun)
  record(`${store}: users, in a dry run`, named.ms, named.body.matched, PAGE)

  const summary = await timed<FleetSummary>(server, asAdmin('GET', '/fleet'))
  record(`${store}: GET /fleet`, summary.ms, summary.body.users, USERS)
}

export async function fleetMillion(): Promise<void> {
  await onBothStores(async (store, location) => {
    const metricsPort = await freePort()
    const database = await seedNumbered(PLAN, location)
    const server = await startServer('product', database, { METRICS_PORT: String(metricsPort) })
    // These have no rare trait, which a login could change.
    const agents = Array.from({ length: 200 }, (_, index) => numberedUser(index * 5000))
    const tokens = await tokensFrom(server, agents.map(login))
    // The first check of an admin's password is slow, and no part of a search.
    await timed(server, asAdmin('GET', '/user?limit=1'))

    const checkFor = (turn: number): Request => check(tokens[turn % tokens.length] ?? '')
    // No agent above is among these, and they are unbanned before a filter counts the banned.
    let bans = 0
    const nextBan = (): Request => {
      const where = { users: [numberedUser(10 * ++bans + 9).user] }
      return asAdmin('POST', '/fleet/ban', { where, batch: 'meanwhile' })
    }
    async function beside(label: string, work: Promise<unknown>): Promise<void> {
      const [checks, banned] = await Promise.all([
        sendDuring(server, work, checkFor),
        sendDuring(server, work, nextBan)
      ])
      report(`${store}: token checks ${label}`, checks)
      report(`${store}: bans ${label}`, banned)
    }
    await beside('alone', sleep(3000))
    await beside('beside the scrape', scrape(store, metricsPort))
    await beside('beside sorts and searches', readFirstPages(store, server, SORTED_SEARCHES))
    await timed(server, asAdmin('POST', '/fleet/unban', { where: { banned_in: 'meanwhile' } }))

    const checks = await sendDuring(server, askEverything(store, server), checkFor)
    report(`${store}: token checks beside the filters`, checks)
    await server.stop()
  })
}
