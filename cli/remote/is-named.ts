// Whether a command is meant for a server, and not for a database here.
import type { Settings } from '../../server/settings/index.js'
import type { Invocation } from '../commands/invocation.js'

/** The name of the setting that gives the API key, if one does. */
export function apiKeySetting(settings: Settings): string | undefined {
  const names = ['FLEET_AUTH_API_KEY', 'FLEET_AUTH_API_KEY_FILE'] as const
  return names.find((name) => settings[name] !== undefined)
}

/** The address alone is not enough, as other programs on a server's machine may have it set. */
export function isServerNamed({
  flags,
  settings
}: Pick<Invocation, 'flags' | 'settings'>): boolean {
  if (flags.url !== undefined) return true
  return settings.FLEET_AUTH_URL !== undefined && apiKeySetting(settings) !== undefined
}

/** Says which is missing, where only one of the address and the key is set. */
export function missingHalf(settings: Settings): string | undefined {
  const key = apiKeySetting(settings)
  if (settings.FLEET_AUTH_URL === undefined) return key && `${key} is set without FLEET_AUTH_URL`
  return key === undefined ? 'FLEET_AUTH_URL is set without FLEET_AUTH_API_KEY' : undefined
}
