// A platform that signs its workloads' tokens, and a trust of it.
import { exportJWK, generateKeyPair, SignJWT } from 'jose'

export const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer'

const { privateKey, publicKey } = await generateKeyPair('ES256')

export const TERMS = {
  issuer: 'https://platform.invalid',
  audience: 'fleet',
  claims: { team: 'builds' },
  jwks: { keys: [await exportJWK(publicKey)] },
  group: 'ci',
  scopes: ['read']
}

export function assertionFor(sub, claims) {
  return new SignJWT({ iss: TERMS.issuer, aud: TERMS.audience, sub, team: 'builds', ...claims })
    .setProtectedHeader({ alg: 'ES256' })
    .setExpirationTime('1h')
    .sign(privateKey)
}

export function show(api, trust, assertion, more) {
  const form = { grant_type: JWT_BEARER, client_id: trust, assertion, ...more }
  return api.call('POST', '/oauth/token', { form })
}

export async function logIn(api, trust, sub, claims) {
  return show(api, trust, await assertionFor(sub, claims))
}

export async function tokenFor(...given) {
  const { status, body, text } = await logIn(...given)
  if (status !== 200) throw new Error(`expected 200, got ${status} ${text}`)
  return body.access_token
}
