import { generateKeyPairSync } from 'node:crypto'
import { join } from 'node:path'
import { calculateJwkThumbprint, createRemoteJWKSet, jwtVerify } from 'jose'
import * as oauth from 'openid-client'
import t from 'tap'
import { SECRET, startHost } from '../support/host.js'
import { ROOT, startServer } from '../support/server.js'
import { succeed } from './support.js'

for (const method of ['ClientSecretBasic', 'ClientSecretPost']) {
  t.test(`openid-client gets, introspects and revokes a token with ${method}`, async (t) => {
    const api = await startHost(t)
    const { user, password } = await api.create({
      'user-name': 'client-1 é',
      password: 'pä ss+wo:rd%_*'
    })
    const endpoints = {
      token_endpoint: `${api.url}/oauth/token`,
      introspection_endpoint: `${api.url}/oauth/introspect`,
      revocation_endpoint: `${api.url}/oauth/revoke`
    }
    const config = new oauth.Configuration(
      { issuer: api.url, ...endpoints },
      user,
      undefined,
      oauth[method](password)
    )
    oauth.allowInsecureRequests(config)

    const { access_token: token, expires_in: lifetime } = await oauth.clientCredentialsGrant(config)
    t.equal(lifetime, 3600)
    t.match(await oauth.tokenIntrospection(config, token), { active: true, sub: user })
    await oauth.tokenRevocation(config, token)
    t.strictSame(await oauth.tokenIntrospection(config, token), { active: false })
  })
}

for (const [alg, type, options] of [
  ['EdDSA', 'ed25519'],
  ['ES256', 'ec', { namedCurve: 'P-256' }],
  ['RS256', 'rsa', { modulusLength: 2048 }]
]) {
  t.test(`jose verifies an ${alg} token by JWKS`, async (t) => {
    const { privateKey, publicKey } = generateKeyPairSync(type, options)
    const api = await startHost(t, {
      secret: undefined,
      privateKey: privateKey.export({ type: 'pkcs8', format: 'pem' })
    })
    const user = await api.create()
    const keys = createRemoteJWKSet(new URL(`${api.url}/.well-known/jwks.json`))
    const { payload, protectedHeader } = await jwtVerify(await api.token(user), keys, {
      issuer: 'poa_backend',
      audience: 'poa_backend'
    })
    t.strictSame(
      [payload.sub, protectedHeader.alg, protectedHeader.kid],
      [user.user, alg, await calculateJwkThumbprint(publicKey.export({ format: 'jwk' }))]
    )
  })
}

t.test(
  "Python's requests, msgpack and PyJWT log in with a non-ASCII password, and verify the token",
  async (t) => {
    const server = await startServer(t)
    const user = await server.create({ 'user-name': 'jürgen', password: 'größer als acht' })
    const input = JSON.stringify({ ...user, url: server.url, ca: server.certFile, secret: SECRET })
    // The system's own Python, which is the one that sees Debian's packages.
    const claims = JSON.parse(
      await succeed('/usr/bin/python3', [join(ROOT, 'test/e2e/agent.py')], {
        input,
        env: { PYTHONUTF8: '1' }
      })
    )
    t.equal(claims.sub, 'jürgen')
  }
)
