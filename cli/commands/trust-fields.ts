// Turns the flags of `trust put` into the route's fields.
import { ifPossible } from '../../client/failures.js'
import type { Reply } from '../../core/api/replies.js'
import type { TrustClaims, TrustFields } from '../../core/types.js'
import { Failure } from '../../server/failure.js'
import { read } from '../../server/tls/files.js'
import { readCaFile } from '../../server/tls/next-ca.js'
import { UsageError } from '../failures.js'
import type { Context } from './administer.js'
import { numberIn, refuseEmpty, scopesIn } from './values.js'

const CONDITION = /^([^=]+)=(.+)$/s

function claimsIn(conditions: string[]): TrustClaims {
  const claims = new Map<string, string | string[]>()
  for (const condition of conditions) {
    const [, claim, value] = CONDITION.exec(condition) ?? []
    if (!claim || !value) {
      throw new UsageError('--claim must be NAME=VALUE, and neither may be empty')
    }
    const earlier = claims.get(claim)
    claims.set(claim, earlier === undefined ? value : [earlier, value].flat())
  }
  return Object.fromEntries(claims)
}

function jwksIn(path: string): TrustFields['jwks'] {
  const text = read({ path, setting: '--jwks-file' })
  const keys: unknown = ifPossible(() => JSON.parse(text).keys)
  if (Array.isArray(keys)) return { keys }
  throw new Failure(`--jwks-file: ${path} is no key set: give JSON with a list named "keys"`)
}

/** Made anew from the certificates, so that a private key in the same file is not sent. */
function caIn(path: string): string {
  return readCaFile(path, '--issuer-ca-file').certificates.join('')
}

export async function trustFieldsIn({ flags, joinTarget }: Context): Promise<Reply<TrustFields>> {
  const { issuer, claim, 'jwks-file': jwksFile, 'issuer-ca-file': caFile } = flags
  refuseEmpty(flags, ['audience', 'jwks-file', 'issuer-ca-file', 'user-claim', 'delete-after'])
  if (!issuer) throw new UsageError("give an --issuer: the iss of the platform's tokens")
  if (!claim) throw new UsageError("give a --claim, or all of the platform's users could log in")
  return {
    issuer,
    audience: flags.audience ?? (await joinTarget()).url,
    claims: claimsIn(claim),
    jwks: jwksFile === undefined ? undefined : jwksIn(jwksFile),
    issuer_ca: caFile && caIn(caFile),
    user_claim: flags['user-claim'],
    group: flags.group,
    scopes: scopesIn(flags.scopes),
    max_users: numberIn(flags['max-users']),
    delete_after: flags['delete-after']
  }
}
