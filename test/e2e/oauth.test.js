import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/server.js'
import { startIssuer } from './issuer.js'
import { succeed } from './support.js'

const { issuer, caFile, create } = await startIssuer(t)
const scoped = await create({ 'user-name': 'scoped', scopes: ['read', 'write'] })
const plain = await create({ 'user-name': 'plain' })

async function runClient(command, script, given) {
  const input = JSON.stringify({ issuer, ...given })
  const env = { NODE_EXTRA_CA_CERTS: caFile, REQUESTS_CA_BUNDLE: caFile }
  return JSON.parse(await succeed(command, [join(ROOT, 'test/e2e', script)], { input, env }))
}

for (const [algorithm, document] of [
  ['oidc', 'openid-configuration'],
  ['oauth2', 'oauth-authorization-server']
]) {
  t.test(`openid-client needs only the issuer's URL, through ${document}`, async (t) => {
    const given = { ...scoped, scope: 'read', algorithm }
    const seen = await runClient(process.execPath, 'discovering-client.js', given)
    t.strictSame([seen.scope, seen.claims.scope, seen.before.scope], ['read', 'read', 'read'])
    t.hasStrict(seen.before, { active: true, sub: 'scoped', iss: issuer })
    t.strictSame(seen.after, { active: false })
  })
}

t.test('requests-oauthlib gets a token, with and without a scope', async (t) => {
  const ask = (user, scope) => runClient('/usr/bin/python3', 'oauth-client.py', { ...user, scope })
  const both = { granted: ['read', 'write'], held: 'read write' }
  t.strictSame(await ask(scoped), both)
  t.strictSame(await ask(scoped, ['write', 'read']), both)
  t.strictSame(await ask(scoped, ['read']), { granted: ['read'], held: 'read' })
  t.strictSame(await ask(scoped, ['read', 'admin']), { error: 'invalid_scope' })
  t.strictSame(await ask(plain), { granted: null, held: '' })
  t.strictSame(await ask(plain, ['read']), { granted: null, held: '' })
})
