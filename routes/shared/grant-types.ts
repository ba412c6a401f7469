import type { RouteGroup } from '../../core/types.js'

/** The grant of RFC 7523, by which a workload logs in under a trust. */
export const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer'

/** The grants that `POST /oauth/token` takes where these groups are mounted. */
export function grantTypesOf(routes: readonly RouteGroup[]): string[] {
  return [
    ...(routes.includes('oauth') ? ['client_credentials'] : []),
    ...(routes.includes('trusts') ? [JWT_BEARER] : [])
  ]
}
