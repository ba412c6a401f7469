// Knows only an issuer and credentials, and prints what it learns. It is a process of its own
// because Node reads NODE_EXTRA_CA_CERTS only at its start.
import { json } from 'node:stream/consumers'
import { createRemoteJWKSet, jwtVerify } from 'jose'
import * as oauth from 'openid-client'

const { issuer, user, password, scope, algorithm } = await json(process.stdin)
const config = await oauth.discovery(new URL(issuer), user, password, undefined, { algorithm })

const granted = await oauth.clientCredentialsGrant(config, { scope })
const token = granted.access_token
const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri))
const { payload: claims } = await jwtVerify(token, keys, { issuer, audience: issuer })
const before = await oauth.tokenIntrospection(config, token)
await oauth.tokenRevocation(config, token)
const after = await oauth.tokenIntrospection(config, token)

process.stdout.write(JSON.stringify({ scope: granted.scope, claims, before, after }))
