// What admins do with trusts. A workload's side is in trust-logins.ts.
//
// A trust has a version, and each of its users' rows names the version that the user is up to date
// with. Only such a user gets a token. A change first commits the trust with a new version, and
// then goes through the users in parts, ending the tokens of those that are behind. Every call does
// that second step, so a repeat finishes what a crash left undone.
import { checkText, surrogateProblem } from '../../core/api/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../../core/api/paging.js'
import { FleetAuthError } from '../../core/errors.js'
import type { Page, Trust } from '../../core/types.js'
import { checkNewGroup } from '../../core/users/groups-and-scopes.js'
import { trustIdOf, trustNameProblem } from '../../core/users/trust-names.js'
import { listTrusts, loadTrusts } from '../../store/queries/trusts.js'
import type { Actor } from '../../store/writes/unit-of-work.js'
import { definePlugin } from '../define-plugin.js'
import { checkTerms, differs, ENDS_TOKENS, trustOf, type UncheckedTrust } from './rows.js'

export interface Trusts {
  put: (
    name: unknown,
    fields: UncheckedTrust,
    by: Actor
  ) => Promise<Trust & { created: boolean; changed: boolean }>
  get: (name: unknown) => Promise<Trust>
  page: (query: UncheckedPageQuery) => Promise<Page<Trust>>
  delete: (name: unknown, by: Actor) => Promise<void>
}

function noSuchTrust(): FleetAuthError {
  const message = 'There is no trust of that name. Names are case-sensitive.'
  return new FleetAuthError('trust_not_found', message)
}

function soughtTrust(value: unknown): string {
  const name = checkText('name', value, surrogateProblem)
  if (trustNameProblem(name) !== undefined) throw noSuchTrust()
  return name
}

export default definePlugin('trusts', async (app) => {
  const { fleetWrites: writes, fleetBulkChanges: bulkChanges } = app
  const { list } = app.fleetDatabase

  /** Also waits for replicas. Resolves to whether any user was behind. */
  async function updateUsers(name: string, by: Actor, failovers: number): Promise<boolean> {
    const { changed } = await bulkChanges.matchTrust(name, by)
    // A failover between the two steps may have lost the first.
    if (writes.replicas.failovers !== failovers) await writes.waitForReplicas(failovers)
    return changed > 0
  }

  app.decorate('fleetTrusts', {
    async put(given, fields, by) {
      const name = checkText("The trust's name", given, trustNameProblem)
      const terms = checkTerms(fields)
      const { row, failovers, ...outcome } = await writes.commit(by, {
        trusts: [name],
        decide(unit) {
          const old = unit.trusts.get(name)
          checkNewGroup(terms, old?.groupName)
          const keepsVersion = old !== undefined && !differs(old, terms, ENDS_TOKENS)
          const version = keepsVersion ? old.version : unit.tokenVersion
          const row = { name, createdAt: unit.at, createdBy: by.actor, ...old, ...terms, version }
          const changed = old === undefined || differs(old, terms)
          if (changed) {
            unit.trusts.set(name, row)
            unit.record(old ? 'trust.update' : 'trust.create', null, trustIdOf(name))
          }
          return { row, created: old === undefined, changed, failovers: writes.replicas.failovers }
        }
      })
      await updateUsers(name, by, failovers)
      return { ...trustOf(row), ...outcome }
    },

    async get(given) {
      const name = soughtTrust(given)
      const row = (await list.run((em) => loadTrusts(em, [name]))).get(name)
      if (row === undefined) throw noSuchTrust()
      return trustOf(row)
    },

    async page(query) {
      const rows = await readPage(
        query,
        (after = '', limit) => list.run((em) => listTrusts(em, after, limit)),
        (row) => row.name
      )
      return mapPage(rows, trustOf)
    },

    async delete(given, by) {
      const name = soughtTrust(given)
      const { existed, failovers } = await writes.commit(by, {
        trusts: [name],
        decide(unit) {
          const existed = unit.trusts.get(name) !== undefined
          if (existed) {
            unit.trusts.set(name, undefined)
            unit.record('trust.delete', null, trustIdOf(name))
          }
          return { existed, failovers: writes.replicas.failovers }
        }
      })
      const wasUnfinished = await updateUsers(name, by, failovers)
      if (!existed && !wasUnfinished) throw noSuchTrust()
    }
  })
})
