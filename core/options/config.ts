// Turns the options that a host gave into the checked configuration.
import { OptionError } from '../errors.js'
import { type Keys, readKeys } from '../tokens/signing-keys.js'
import type { RouteGroup } from '../types.js'
import { refuseBothRoles } from './admins.js'
import { type CheckedOptions, ENTRIES, type FleetAuthOptions, OPTIONS } from './table.js'

/** The options after checking, with defaults filled in and durations in seconds. */
export interface Config extends Omit<
  CheckedOptions,
  'secret' | 'privateKey' | 'verifyKeys' | 'prefix'
> {
  keys: Keys
}

const ADMIN_GROUPS: readonly RouteGroup[] = ['users', 'blacklist', 'audit', 'fleet', 'console']

export function readOptions(options: FleetAuthOptions): Config & { prefix: string } {
  const audience = options.audience ?? options.issuer ?? OPTIONS.issuer.default
  const given: Record<string, unknown> = { ...options, audience }
  const checked: Record<string, unknown> = {}
  for (const [name, entry] of ENTRIES) {
    if (entry.kind) checked[name] = entry.kind.check(name, (given[name] ?? entry.default) as never)
  }
  const { secret, privateKey, verifyKeys, ...config } = checked as CheckedOptions
  const keys = readKeys({ secret, privateKey, verifyKeys })

  refuseBothRoles(config.admins, config.viewers)
  const hasNobody = config.admins.size + config.viewers.size === 0
  if (hasNobody && config.routes.some((group) => ADMIN_GROUPS.includes(group))) {
    throw new OptionError(
      'admins',
      'must name at least one admin, or nobody can use the admin routes'
    )
  }
  return { ...config, keys }
}
