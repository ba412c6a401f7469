import t from 'tap'
import { bearer } from '../support/client.js'
import { startServer } from '../support/server.js'
import { FORGED, LONGEST, startService } from './guarded-service.js'
import { startProxy, TRAEFIK } from './recipes.js'

const { skip } = TRAEFIK.Traefik

/** Runs Traefik with its example. Resolves to a function that posts to `path` with a token. */
async function startTraefik(t, server, path, options) {
  const { peer, site } = await startProxy(t, 'Traefik', server, options)
  t.notMatch(peer.stdout + peer.stderr, /deprecat|WRN.*middleware/i)
  return (token) =>
    site.call('POST', path, { auth: token && bearer(token), raw: 'a report', headers: FORGED })
}

t.test('Traefik guards a service, and a ban stops the very next request', { skip }, async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  const { reached, servicePort } = await startService(t)
  const post = await startTraefik(t, server, '/data', { servicePort })
  const token = await server.token(await server.create({ 'user-name': 'zoë/1' }))
  const longest = await server.token(await server.create(LONGEST))

  t.equal((await post(token)).status, 200)
  t.equal((await post(longest)).status, 200)
  t.match(await post(), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
  await server.admin('POST', '/blacklist/user', { user: 'zoë/1' })
  t.equal((await post(token)).status, 401)
  await server.stop()
  t.equal((await post(longest)).status, 500)

  const arrival = (...identity) => ({ identity, isForged: false, body: 'a report' })
  t.strictSame(reached, [
    arrival('zo%C3%AB%2F1', '', '', ''),
    arrival(...Object.values(LONGEST).map(encodeURIComponent), '', '')
  ])
})

t.test('Traefik demands a scope, even one with a slash', { skip }, async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  const { reached, servicePort } = await startService(t)
  const edit = (text) => text.replace('/require/reports:write', '/require/reports%2Fall')
  const post = await startTraefik(t, server, '/reports', { servicePort, edit })
  const tokenOf = async (user, scopes) =>
    server.token(await server.create({ 'user-name': user, group: 'north', scopes }))

  t.equal((await post(await tokenOf('right', ['reports/all']))).status, 200)
  t.equal((await post(await tokenOf('wrong', ['reports']))).status, 403)
  t.strictSame(reached, [
    { identity: ['right', '', 'north', 'reports/all'], isForged: false, body: 'a report' }
  ])
})
