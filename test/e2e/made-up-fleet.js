import { isoTime } from '../../dist/core/clock.js'
import { HOUR, MINUTE } from '../support/clock.js'
import { sql } from '../support/database.js'
import { revoke } from '../support/fleet.js'
import { times } from '../support/host.js'

export const DEAD_SITE = 'reykjavik'
export const BANNED_SITE = 'tallinn'
export const SITE_BAN_REASON = 'Break-in at the depot'
/** Banned by name, before its site was. */
export const STOLEN = 'tallinn-007'
export const STOLEN_REASON = 'Stolen from a van'
/** They go on sending a token that has ended. */
export const STUCK = ['toronto-021', 'toronto-022', 'toronto-023']

/** Each site's machines, and how many of them are silent. */
const SITES = {
  berlin: [640, 9],
  lisbon: [118, 4],
  osaka: [486, 31],
  toronto: [357, 2],
  nairobi: [233, 1],
  [DEAD_SITE]: [92, 92],
  [BANNED_SITE]: [60, 0],
  'test-bench': [14, 2]
}
/** The rest of the bench has joined, and has not logged in yet. */
const SEEN_ON_BENCH = 8

const ago = (ms) => `'${isoTime(Date.now() - ms)}'`

/** Spreads what is special over a site's names. */
function silenceOf(index, group) {
  const [size, silent] = SITES[group]
  if (group === DEAD_SITE) return 24 * 24 * HOUR + index * MINUTE
  if ((index * 37) % size < silent) return (30 + ((index * 53) % 400)) * HOUR
  return index % 7 === 3 ? (2 + (index % 20)) * HOUR : (10 + ((index * 13) % 30)) * MINUTE
}

function refusalOf(index, group) {
  const refused = (reason) => `${ago((1 + (index % 8)) * MINUTE)}, '${reason}', '203.0.113.9'`
  if (group === BANNED_SITE && index % 10 === 6) return refused('banned')
  if (group !== DEAD_SITE && index % 250 === 5) return refused('wrong_password')
  return "'', null, null"
}

function lastSeenOf(name, index, group) {
  const seen = ago(silenceOf(index, group))
  const address = `10.${Object.keys(SITES).indexOf(group) + 1}.${index >> 7}.${(index % 128) + 10}`
  const endedToken = STUCK.includes(name) ? ago(0) : "''"
  return `('${name}', ${seen}, ${seen}, '${address}', ${refusalOf(index, group)}, ${endedToken})`
}

async function makeUpSite(server, group) {
  const [size] = SITES[group]
  const isBench = group === 'test-bench'
  const terms = { group, prefix: `${group}-`, scopes: ['metrics:write'], ttl: '7d' }
  const uses = isBench ? size : 1000
  const key = await server.joinKey({ ...terms, uses, note: `Rollout at ${group}` })
  const names = await times(size, async (index) => {
    const name = `${group}-${String(index + 1).padStart(3, '0')}`
    return (await server.join(key.key, { 'user-name': name })).body.user
  })
  const rows = names
    .slice(0, isBench ? SEEN_ON_BENCH : undefined)
    .map((name, index) => lastSeenOf(name, index, group))
  await sql(
    server.database,
    `update fleet_auth_sightings set (seen_at, login_at, login_address, refused_at, refusal_reason,
      refusal_address, ended_token_at)
      = (column2, column3, column4, column5, column6, column7, column8)
    from (values ${rows.join()}) made where user_name = column1`
  )
  if (group === 'osaka') await revoke(server, key, {})
}

/** 2,000 machines that joined by keys. What was seen is written past the product. */
export async function makeUpFleet(server) {
  for (const group of Object.keys(SITES)) await makeUpSite(server, group)
  const ban = (where, reason) => server.admin('POST', '/fleet/ban', { where, reason })
  await ban({ users: ['berlin-003', 'berlin-047', 'osaka-012', 'osaka-013', 'osaka-014'] })
  await ban({ users: [STOLEN] }, STOLEN_REASON)
  await ban({ group: BANNED_SITE }, SITE_BAN_REASON)
}
