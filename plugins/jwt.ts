// Signs tokens, and reads the claims of those that we signed. It knows nothing of bans.
import { hash, type JsonWebKey, randomUUID } from 'node:crypto'
import fastifyJwt, { type JWT } from '@fastify/jwt'
import type { FastifyInstance } from 'fastify'
import { nameProblem } from '../core/api/fields.js'
import type { Config } from '../core/options/config.js'
import { type Claims, MAX_TOKEN_LENGTH } from '../core/tokens/claims.js'
import type { Key } from '../core/tokens/signing-keys.js'
import { definePlugin } from './define-plugin.js'

/** Times are in milliseconds since 1970. */
export interface Grant {
  user: string
  tokenVersion: string
  agentId: string | undefined
  group: string | undefined
  scope: string | undefined
  at: number
  /** The end of the password grace, which the token does not outlive. */
  until: number | undefined
}

export interface Issued {
  token: string
  tokenId: string
  /** In seconds. */
  lifetime: number
}

export interface Jwt {
  issue: (grant: Grant) => Issued
  /** Undefined unless one of our keys signed it, for our issuer and audience. */
  read: (token: string) => Claims | undefined
  /** What a token says, whoever wrote it. Trust it only of a token that `read` has accepted. */
  decode: (token: string) => Claims | undefined
  publicKeys: JsonWebKey[]
  /** The same for all processes that would read the same tokens. */
  fingerprint: string
}

type Payload = Record<string, unknown>

/**
 * One instance of the library for each key, in a scope where it cannot write on a host's own `jwt`.
 */
async function instancesFor(app: FastifyInstance, keys: Key[]): Promise<JWT[]> {
  const namespaces: Record<string, JWT> = Object.create(null)
  await app.register(async (scope) => {
    scope.decorate('jwt', namespaces as never)
    for (const [index, { algorithm, material, jwk }] of keys.entries()) {
      await scope.register(fastifyJwt, {
        namespace: `fleetAuth${index}`,
        decoratorName: `fleetAuth${index}`,
        secret: material,
        sign: { algorithm, ...(jwk && { kid: jwk.kid }) },
        // The result is remembered, so times are checked at each use instead.
        verify: { algorithms: [algorithm], ignoreExpiration: true, ignoreNotBefore: true }
      })
    }
  })
  return Object.values(namespaces)
}

/** The last character of base64 has spare bits, which would give one token up to 16 spellings. */
function hasCanonicalSignature(token: string): boolean {
  const signature = token.slice(token.lastIndexOf('.') + 1)
  return Buffer.from(signature, 'base64url').toString('base64url') === signature
}

function statedPayload(token: string): Payload | undefined {
  if (token.length > MAX_TOKEN_LENGTH) return undefined
  const payload = token.slice(token.indexOf('.') + 1, token.lastIndexOf('.'))
  try {
    return JSON.parse(Buffer.from(payload, 'base64url').toString())
  } catch {
    return undefined
  }
}

function isOptionalText(claim: unknown): claim is string | undefined {
  return claim === undefined || typeof claim === 'string'
}

function publicKeysOf(keys: Key[]): JsonWebKey[] {
  const byId = new Map<string, JsonWebKey>()
  for (const { jwk } of keys) if (jwk !== undefined) byId.set(jwk.kid, jwk)
  return [...byId.values()]
}

/** A secret's hash tells no more of it than any token does. */
function fingerprintOf(keys: Key[], issuer: string, audience: string): string {
  const ids = keys.map(({ material }) =>
    hash('sha256', Buffer.isBuffer(material) ? material : material.public)
  )
  return hash('sha256', JSON.stringify([issuer, audience, [...new Set(ids)].sort()]))
}

export default definePlugin<Config>('jwt', async (app, { keys, issuer, audience, tokenTtl }) => {
  const instances = await instancesFor(app, keys)
  const signer = instances[0] as JWT

  function verifiedPayload(token: string): Payload | undefined {
    if (token.length > MAX_TOKEN_LENGTH || !hasCanonicalSignature(token)) return undefined
    for (const instance of instances) {
      try {
        return instance.verify<Payload>(token)
      } catch {
        // Another key may have signed it.
      }
    }
    return undefined
  }

  function claimsIn(payload: Payload | undefined): Claims | undefined {
    const {
      iss,
      aud,
      typ,
      sub,
      jti,
      gen,
      iat,
      nbf,
      exp,
      'agent-id': agentId,
      group,
      scope
    } = payload ?? {}
    // Checked here, because the library lets a token pass that has no issuer or audience at
    // all.
    if (iss !== issuer || aud !== audience || typ !== 'access') return undefined
    if (
      typeof sub !== 'string' ||
      nameProblem(sub) !== undefined ||
      typeof jti !== 'string' ||
      typeof gen !== 'string'
    ) {
      return undefined
    }
    if (typeof iat !== 'number' || typeof nbf !== 'number' || typeof exp !== 'number') {
      return undefined
    }
    if (!isOptionalText(agentId) || !isOptionalText(group) || !isOptionalText(scope)) {
      return undefined
    }
    return {
      user: sub,
      agentId,
      group,
      scope,
      tokenId: jti,
      tokenVersion: gen,
      issuedAt: iat,
      notBefore: nbf,
      expires: exp
    }
  }

  app.decorate('fleetJwt', {
    issue({ user, tokenVersion, agentId, group, scope, at, until = Infinity }) {
      const iat = Math.floor(at / 1000)
      // Never 0, which some OAuth clients read as "does not expire".
      const passwordGraceLeft = Math.max(1, Math.floor(until / 1000) - iat)
      const lifetime = Math.min(tokenTtl, passwordGraceLeft)
      const jti = randomUUID()
      const claims = {
        iss: issuer,
        aud: audience,
        sub: user,
        iat,
        nbf: iat - 1,
        exp: iat + lifetime,
        jti,
        typ: 'access',
        gen: tokenVersion,
        'agent-id': agentId,
        group,
        scope
      }
      return { token: signer.sign(claims), tokenId: jti, lifetime }
    },

    read: (token) => claimsIn(verifiedPayload(token)),
    decode: (token) => claimsIn(statedPayload(token)),
    publicKeys: publicKeysOf(keys),
    fingerprint: fingerprintOf(keys, issuer, audience)
  })
})
