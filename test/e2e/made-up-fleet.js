import { isoTime } from '../../dist/core/clock.js'
import { HOUR, MINUTE } from '../support/clock.js'
import { sql } from '../support/database.js'
import { revoke } from '../support/fleet.js'
import { times } from '../support/host.js'

/** Each site's machines, and how many of them are silent. */
const SITES = {
  berlin: [164, 9],
  lisbon: [118, 4],
  osaka: [86, 31],
  toronto: [57, 2],
  nairobi: [33, 1],
  'test-bench': [14, 10]
}

const ago = (ms) => `'${isoTime(Date.now() - ms)}'`

/** Spreads what is special over a site's names. */
function silenceOf(index, [size, silent]) {
  if ((index * 37) % size < silent) return (30 + ((index * 53) % 400)) * HOUR
  return index % 7 === 3 ? (2 + (index % 20)) * HOUR : (1 + ((index * 13) % 50)) * MINUTE
}

function sightingOf(name, index, site) {
  const seen = ago(silenceOf(index, site))
  const refusal = index % 61 === 5 ? `${ago(0)}, 'wrong_password', '203.0.113.9'` : "'', null, null"
  return `select name, arrived_at, ${seen}, ${seen}, '198.51.100.${index + 10}', ${refusal}
    from fleet_auth_users where name = '${name}'`
}

/** Some hundred machines that joined by keys. What was seen is written past the product. */
export async function makeUpFleet(server) {
  for (const [group, site] of Object.entries(SITES)) {
    const terms = { group, prefix: `${group}-`, scopes: ['metrics:write'], ttl: '7d' }
    const isBench = group === 'test-bench'
    const uses = isBench ? site[0] : 200
    const key = await server.joinKey({ ...terms, uses, note: `Rollout at ${group}` })
    const names = await times(site[0], async (index) => {
      const name = `${group}-${String(index + 1).padStart(3, '0')}`
      return (await server.join(key.key, { 'user-name': name })).body.user
    })
    const rows = names
      .slice(0, isBench ? 8 : undefined)
      .map((name, index) => sightingOf(name, index, site))
    await sql(
      server.database,
      `insert into fleet_auth_sightings (user_name, arrived_at, seen_at, login_at, login_address,
        refused_at, refusal_reason, refusal_address) ${rows.join(' union all ')}`
    )
    if (group === 'osaka') await revoke(server, key, {})
  }
  const users = ['berlin-003', 'berlin-047', 'osaka-012', 'osaka-013', 'osaka-014']
  await server.admin('POST', '/fleet/ban', { where: { users } })
}
