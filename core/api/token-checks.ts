// What /verify and /require read from a URL and say of a bearer, for the server and the sidecar.
import type { Bearer } from '../tokens/claims.js'

export type NameBearer = (bearer: Bearer) => Record<string, string>

/** For `/verify`. */
export const nameBriefly: NameBearer = ({ user, agentId }) => {
  const headers: Record<string, string> = { 'x-auth-user': encodeURIComponent(user) }
  if (agentId !== undefined) headers['x-auth-agent-id'] = encodeURIComponent(agentId)
  return headers
}

/** For proxies. An empty header makes a proxy overwrite the one that its client sent. */
export const nameInFull: NameBearer = ({ user, agentId, group, scope }) => ({
  'x-auth-user': encodeURIComponent(user),
  'x-auth-agent-id': encodeURIComponent(agentId ?? ''),
  'x-auth-group': encodeURIComponent(group ?? ''),
  'x-auth-scope': scope ?? ''
})

/**
 * Reads the segment that follows `path` in a URL as it was sent, and decodes it once. A router's
 * own parameters would not do: a host limits their length, and a wildcard confuses `/` with `%2F`.
 * Where there is none it gives '', which is no token's scope. For a bad escape it gives nothing.
 */
export function requiredScopeReader(path: string): (url: string) => string | undefined {
  const depth = path.split('/').filter((segment) => segment !== '').length
  const pattern = new RegExp(`^(?:https?://[^/]*)?(?:/+[^/?]+){${depth}}/([^/?]*)`, 'i')
  return (url) => {
    try {
      return decodeURIComponent(pattern.exec(url)?.[1] ?? '')
    } catch {
      return undefined
    }
  }
}

export const BAD_ESCAPE = 'The URL has a percent escape that is not valid UTF-8.'
