// A job that gets a token from its platform and trades it, both with openid-client. It is a process
// of its own because Node reads NODE_EXTRA_CA_CERTS only at its start.
import { json } from 'node:stream/consumers'
import * as oauth from 'openid-client'

const GRANT = 'urn:ietf:params:oauth:grant-type:jwt-bearer'
const { platform, job, secret, server, trust, audience = server } = await json(process.stdin)

const atPlatform = await oauth.discovery(
  new URL(platform),
  job,
  {},
  oauth.ClientSecretBasic(secret)
)
const identity = await oauth.clientCredentialsGrant(atPlatform, { resource: audience })
const assertion = identity.access_token

const atServer = await oauth.discovery(new URL(server), trust, {}, oauth.None())
const reply = await oauth
  .genericGrantRequest(atServer, GRANT, { assertion, scope: 'read' })
  .catch((error) => error.cause)
const isAdvertised = atServer.serverMetadata().grant_types_supported.includes(GRANT)

process.stdout.write(JSON.stringify({ ...reply, assertion, isAdvertised }))
