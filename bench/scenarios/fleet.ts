import type { SelectionResult } from '../../core/types.js'
import { sendDuring } from '../meanwhile.js'
import { numberedUser, seedNumbered } from '../numbered-fleet.js'
import { type Server, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { asAdmin, type Request, timed } from '../requests.js'
import { onBothStores } from '../stores.js'

/** Of every twelve users, one is banned alone, one is in the small group and ten in the large. */
const STRIDE = 12
const SIZES = { small: 10_000, large: 100_000 }
const GROUP = `case n % ${STRIDE} when 0 then null when 1 then 'small' else 'large' end`

/** Gives the seconds that it took. */
async function banGroup(server: Server, group: keyof typeof SIZES): Promise<number> {
  const request = asAdmin('POST', '/fleet/ban', { where: { group } })
  const { body, ms } = await timed<SelectionResult>(server, request)
  if (body.changed !== SIZES[group]) throw new Error(`${body.changed} users were banned`)
  return ms / 1000
}

export async function fleet(): Promise<void> {
  await onBothStores(async (store, location) => {
    const plan = { count: SIZES.small * STRIDE, users: { group_name: GROUP } }
    const database = await seedNumbered(plan, location)
    const server = await startServer('product', database)
    const other = await startServer('product', database)
    // The first check of an admin's password is slow, and no part of a ban.
    for (const each of [server, other]) await timed(each, asAdmin('GET', '/user?limit=1'))

    const small = await banGroup(server, 'small')
    report(`${store}: one call bans 10,000 users`, `${spread([small], 2)} s`)

    let bannedSingly = 0
    const nextBan = (): Request => {
      const { user } = numberedUser(STRIDE * bannedSingly++)
      return asAdmin('POST', '/blacklist/user', { user })
    }
    const banning = banGroup(server, 'large')
    const [large, here, there] = await Promise.all([
      banning,
      sendDuring(server, banning, nextBan),
      sendDuring(other, banning, nextBan)
    ])
    const ratio = spread([large / small], 1)
    report(`${store}: one call bans 100,000 users`, `${spread([large], 2)} s, ratio ${ratio}`)
    report(`${store}: a single ban meanwhile, same replica`, here)
    report(`${store}: a single ban meanwhile, other replica`, there)
    for (const each of [server, other]) await each.stop()
  })
}
