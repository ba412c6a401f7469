// Whether a command is meant for a server, and not for a database here.
import type { Invocation } from '../commands/invocation.js'

/** The address alone is not enough, as other programs on a server's machine may have it set. */
export function isServerNamed({ flags, settings }: Invocation): boolean {
  const key = settings.FLEET_AUTH_API_KEY ?? settings.FLEET_AUTH_API_KEY_FILE
  return flags.url !== undefined || (settings.FLEET_AUTH_URL !== undefined && key !== undefined)
}
