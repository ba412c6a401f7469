// A workload's side of a trust: it shows its platform's token, and is let in as a user.
import { endOfTurn } from '../core/clock.js'
import { BoundedMap } from '../core/collections/bounded-map.js'
import { FleetAuthError } from '../core/errors.js'
import { withoutKeys } from '../core/joining/key-format.js'
import { batched } from '../core/memory/batcher.js'
import type { Config } from '../core/options/config.js'
import type { CachedCredentials } from '../core/passwords/credentials.js'
import { fastHash, generatePassword } from '../core/passwords/hashes.js'
import { userNameFor } from '../core/trusts/user-names.js'
import { trustIdOf, trustNameIn, trustNameProblem } from '../core/users/trust-names.js'
import type { TrustRow } from '../entities/trust.js'
import type { UserRow } from '../entities/user.js'
import { countJoinedWith, loadTrusts } from '../store/queries/trusts.js'
import { credentialsOf, newUserRow } from '../store/queries/users.js'
import { UserCache } from '../store/user-cache.js'
import type { UnitOfWork } from '../store/writes/unit-of-work.js'
import { matchTrust } from '../store/writes/user-edits.js'
import { definePlugin } from './define-plugin.js'
import type { Admission } from './login.js'
import { AssertionRefusal, Assertions, type TrustRules } from './trusts/assertions.js'
import { trustOf } from './trusts/rows.js'

export interface Grant {
  trust: string
  assertion: string
  address: string
  /** Is given a new user's scopes before that user is stored, and may throw. */
  checkScope: (held: string | undefined) => unknown
}

export interface TrustLogins {
  /** Rejects with an `AssertionRefusal`, or with a 503. */
  admit: (grant: Grant) => Promise<Admission>
}

interface CachedTrust {
  row: TrustRow
  rules: TrustRules
}

const MAX_CACHED_TRUSTS = 1000
const ATTEMPTS = 3

function notItsUser(name: string): AssertionRefusal {
  const message = `The user ${name} exists, but this trust did not make it. Ask an admin.`
  return new AssertionRefusal(message)
}

function refuseIfFull({ maxUsers }: TrustRow, users = 0): void {
  if (users < maxUsers) return
  throw new AssertionRefusal('The trust has as many users as its max_users allows. Ask an admin.')
}

/** Makes the user, or brings it up to date. It does nothing if the trust has changed. */
function letIn(unit: UnitOfWork, judged: TrustRow, name: string): UserRow | undefined {
  const [trust, user] = [unit.trusts.get(judged.name), unit.users.get(name)]
  const id = trustIdOf(judged.name)
  if (trust?.version !== judged.version) return undefined
  if (user === undefined) {
    refuseIfFull(trust, unit.countJoinedWith(id))
    // Nobody ever learns this password, so an older replica lets nobody in either.
    const row = newUserRow(name, fastHash(generatePassword()), null)
    const { groupName, scopes, version: trustVersion } = trust
    unit.users.set(name, { ...row, groupName, scopes, joinedWith: id, trustVersion })
    unit.record('user.join', name, id)
  } else if (user.joinedWith !== id) {
    throw notItsUser(name)
  } else if (user.active) {
    matchTrust(unit, name, trust)
  }
  return unit.users.get(name)
}

export default definePlugin<Config>('trust-logins', async (app, { outageGrace }) => {
  const { fleetWrites: writes, fleetLogins: logins, log } = app
  const { lookup } = app.fleetDatabase
  const assertions = new Assertions(log)
  app.addHook('onClose', async () => assertions.close())
  const countUsers = batched((ids) => lookup.run((em) => countJoinedWith(em, ids)))
  // By id, which is what the change rows name.
  const trusts = new UserCache(new BoundedMap<CachedTrust>(MAX_CACHED_TRUSTS), writes.lease, load)

  async function load(ids: string[]): Promise<Map<string, CachedTrust>> {
    const names = ids.flatMap((id) => trustNameIn(id) ?? [])
    const rows = [...(await lookup.run((em) => loadTrusts(em, names))).values()]
    return new Map(
      rows.map((row) => [trustIdOf(row.name), { row, rules: trustOf(row) as TrustRules }])
    )
  }

  /** Gives nothing if the trust has changed meanwhile. */
  async function accountFor(
    trust: TrustRow,
    name: string,
    { address, checkScope }: Grant
  ): Promise<CachedCredentials | undefined> {
    const id = trustIdOf(trust.name)
    // First without the write lock, which a refusal or a warm login must never take.
    const known = await logins.find(name)
    if (known && known.trust?.id !== id) throw notItsUser(name)
    if (known && (!known.active || known.trust?.version === trust.version)) return known
    checkScope(trust.scopes ?? undefined)
    if (known === undefined) refuseIfFull(trust, await countUsers(id))
    // What is loaded for an outage must not be forgotten again when this change is read.
    const apply = known || outageGrace > 0 ? writes.commitAndWait : writes.commit
    const row = await apply(
      { actor: name, address },
      {
        trusts: [trust.name],
        users: [name],
        userCounts: [id],
        decide: (unit) => letIn(unit, trust, name)
      }
    )
    return row && credentialsOf(row)
  }

  async function judge(grant: Grant): Promise<CachedCredentials> {
    const id = trustIdOf(grant.trust)
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const trust = trustNameIn(id) && (await trusts.get(id))
      if (!trust) throw new AssertionRefusal('There is no trust of the name in client_id.')
      const { value } = await assertions.verify(trust.rules, grant.assertion)
      // Fetching the keys may have taken long.
      if ((await trusts.get(id)) !== trust) continue
      const account = await accountFor(trust.row, userNameFor(grant.trust, value), grant)
      if (account !== undefined) return account
      await writes.lease.catchUp()
    }
    throw new FleetAuthError('overloaded', 'The trust keeps changing. Try again shortly.')
  }

  function noteFailure(error: unknown, { trust: name, address }: Grant): void {
    if (error instanceof FleetAuthError) logins.outcomes.unavailable++
    if (!(error instanceof AssertionRefusal)) return
    logins.outcomes.refused++
    // A client that mixes up its fields sends its token as the name.
    const trust = trustNameProblem(name) === undefined ? withoutKeys(name) : undefined
    log.warn({ trust, claim: error.claim, reason: error.reason, address }, 'workload refused')
  }

  app.decorate('fleetTrustLogins', {
    async admit(grant) {
      await endOfTurn()
      try {
        const account = await judge(grant)
        if (account.active) return logins.admitWorkload(account, grant.address)
        logins.noteBanned(account, grant.address)
        throw new AssertionRefusal(`The user ${account.name} is banned.`)
      } catch (error) {
        noteFailure(error, grant)
        throw error
      }
    }
  })
})
