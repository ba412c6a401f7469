// An answer that is not fleet-auth's own is an outage, for a checker, an agent and join.sh.
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import https from 'node:https'
import { join } from 'node:path'
import { MachineAgent } from '../../dist/client/agent/agent.js'
import { Server } from '../../dist/client/checker/server.js'
import { selfSignedPair } from '../support/certificates.js'
import { scratchFolder } from '../support/database.js'
import { launch, ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import t from '../support/tap.js'
import { failureOf, pinOf } from './machine.js'

const json = JSON.stringify
const FOREIGN = {
  "Traefik's 404": [404, '404 page not found\n'],
  "Fastify's 404": [404, json({ message: 'Route not found', error: 'Not Found', statusCode: 404 })],
  'a bare code': [404, json({ error: 'not_found' })],
  'a known code with another status': [400, json({ error: 'not_found', message: 'No upstream.' })],
  "a gateway's 401": [
    401,
    json({ error: 'unauthorized', message: 'Sign in.' }),
    { 'www-authenticate': 'Basic realm="gateway"' }
  ],
  'an empty 403': [403, ''],
  'a redirect': [302, '', { location: '/maintenance' }],
  'a page about maintenance': [200, '<html>Back soon</html>']
}
const OWN = {
  'a 404 with no headers': [404, json({ error: 'not_found', message: 'No such route.' })],
  "a later server's code": [
    403,
    json({ error: 'not_yet_known', message: 'No.' }),
    { 'Cache-Control': 'no-store' }
  ],
  'a 401 whose body a proxy has replaced': [
    401,
    '<html>401</html>',
    { 'WWW-Authenticate': 'Bearer realm="fleet-auth", error="invalid_token"' }
  ]
}

const hasCurl = spawnSync('curl', ['--version']).status === 0
const server = await startServerHere(t)
const pin = pinOf(server)
const [cert, key, ca] = ['cert', 'key', 'ca'].map((name) =>
  readFileSync(join(server.cwd, 'certs', `${name}.pem`), 'utf8')
)

/** It has the server's certificate, as a proxy in front of it would. */
async function answering(t, [status, body, headers], pair = { cert, key }) {
  const peer = https.createServer(pair, (_, reply) => reply.writeHead(status, headers).end(body))
  await once(peer.listen(0, 'localhost'), 'listening')
  t.teardown(() => peer.close().closeAllConnections())
  return `https://localhost:${peer.address().port}`
}

function askAsChecker(t, url) {
  const checker = new Server({ url, apiKey: 'faak_wrong', ca, graceMs: 0 })
  t.teardown(() => checker.close())
  return failureOf(checker.ask({}))
}

function startAgent(t, options) {
  const agent = new MachineAgent(options)
  t.teardown(() => agent.close())
  return agent
}

function joinByScript(env) {
  const usual = {
    STATE_DIR: scratchFolder(),
    JOIN_KEY: 'fajk_wrong',
    TRIES: 1,
    CURL_CA_BUNDLE: join(server.cwd, 'certs/ca.pem')
  }
  return launch('sh', [join(ROOT, 'examples/join.sh')], { env: { ...usual, ...env } }).exited
}

async function expectOutage(t, url, isOutage) {
  const joining = () => ({ url, stateDir: scratchFolder(), joinKey: 'fajk_wrong' })
  const known = { url, ca, user: 'nobody', password: 'a wrong password' }
  const errors = {
    checker: askAsChecker(t, url),
    join: failureOf(startAgent(t, { ...joining(), ca }).join()),
    'join by pin': failureOf(startAgent(t, { ...joining(), pin }).join()),
    login: failureOf(startAgent(t, known).token()),
    'login with scopes': failureOf(startAgent(t, { ...known, scopes: ['read'] }).token())
  }
  for (const [who, error] of Object.entries(errors)) {
    const { name, retryAfter } = await error
    t.strictSame([name, retryAfter], ['FleetAuthError', isOutage ? 1 : undefined], who)
  }
  for (const PIN of hasCurl ? ['', pin] : []) {
    const { code, stderr } = await joinByScript({ SERVER_URL: url, PIN })
    t.equal(code, isOutage ? 75 : 1, `join.sh: ${stderr.trim()}`)
  }
}

for (const [what, answer] of Object.entries(FOREIGN)) {
  t.test(`${what} is an outage`, async (t) => expectOutage(t, await answering(t, answer), true))
}

for (const [what, answer] of Object.entries(OWN)) {
  t.test(`${what} is permanent`, async (t) => expectOutage(t, await answering(t, answer), false))
}

t.test("the server's refusals of a key, a password and a path are permanent", async (t) => {
  await expectOutage(t, server.url, false)
  await expectOutage(t, `${server.url}/wrong`, false)
})

t.test("for a checker, a stranger's certificate is an outage", async (t) => {
  const url = await answering(t, [404, ''], await selfSignedPair('default'))
  t.match(await askAsChecker(t, url), { message: /not trusted.*pin or CA/, retryAfter: 1 })
})

t.test("a gateway's 401 ends no token, and costs no machine its name", async (t) => {
  const url = await answering(t, FOREIGN["a gateway's 401"])
  const stateDir = scratchFolder()
  const saved = 'may-have-joined:a long password\n'
  writeFileSync(join(stateDir, 'credentials'), saved)
  const agent = startAgent(t, { url, ca, stateDir, joinKey: 'fajk_wrong', prefix: 'new-' })
  t.match(await agent.validityOf('a.b.c'), { retryAfter: 1 })
  await t.rejects(agent.join(), { retryAfter: 1 })
  t.equal(readFileSync(join(stateDir, 'credentials'), 'utf8'), saved)
  if (!hasCurl) return
  const run = await joinByScript({ SERVER_URL: url, STATE_DIR: stateDir, AGENT_PREFIX: 'other-' })
  t.equal(run.code, 75)
  t.equal(readFileSync(join(stateDir, 'credentials'), 'utf8'), saved)
})
