// The services of docs/guides/protecting-services.md, built as written, on the client's package.
import { once } from 'node:events'
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import t from 'tap'
import WebSocket from 'ws'
import { LEASE_MS } from '../../dist/core/memory/lease.js'
import { bearer, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { GUIDES, Reader } from '../support/guides.js'
import { freePort, ROOT } from '../support/server.js'
import { installClientPackage, recipe } from './projects.js'
import { startPeer, succeed } from './support.js'

const GUIDE = GUIDES.find(({ name }) => name === 'protecting-services')
const LIBRARIES = {
  'test/e2e': ['express', '@types/express', 'hono', '@hono/node-server'],
  '.': ['fastify', 'ws', '@types/ws', '@types/node']
}

const blocksOf = (heading) => recipe(heading, GUIDE.name)
const webSocketTo = (port, auth) =>
  new WebSocket(`ws://127.0.0.1:${port}`, { headers: auth && { authorization: auth } })

const post = (port, auth) =>
  createClient(`http://127.0.0.1:${port}`, { keepAlive: false }).call('POST', '/data', {
    auth,
    body: {}
  })

/** Resolves to the refusal of the handshake, or to the answer to one message as a 200. */
function sendMessage(port, auth) {
  const socket = webSocketTo(port, auth)
  return new Promise((resolve, reject) => {
    socket.on('error', reject)
    socket.on('open', () => socket.send('a report'))
    socket.on('message', (data) => resolve({ status: 200, body: JSON.parse(data) }))
    socket.on('unexpected-response', (_, { statusCode: status, headers }) => {
      resolve({ status, headers })
    })
  }).finally(() => socket.terminate())
}

const services = {
  express: { heading: 'Express', send: post },
  hono: { heading: 'Hono', send: post },
  fastify: { heading: 'Fastify', send: post },
  ws: { heading: 'WebSockets with ws', send: sendMessage }
}

const cwd = scratchFolder()
const save = (name, text) => writeFileSync(join(cwd, name), text)
const reader = new Reader(t, GUIDE)

async function installLibraries() {
  save('package.json', '{ "type": "module" }')
  await installClientPackage(cwd)
  for (const [folder, names] of Object.entries(LIBRARIES)) {
    for (const name of names) {
      const link = join(cwd, 'node_modules', name)
      mkdirSync(dirname(link), { recursive: true })
      symlinkSync(join(ROOT, folder, 'node_modules', name), link)
    }
  }
}

async function startServerAndMakeKey() {
  await reader.begin()
  save('api-key', `${/faak_\w+/.exec(await reader.next())[0]}\n`)
  copyFileSync(join(reader.cwd, 'certs/ca.pem'), join(cwd, 'ca.pem'))
}

async function compileServices() {
  save('checker.ts', blocksOf('# Protecting')[0].replace(':4003', `:${reader.server.port}`))
  save('express-types.ts', blocksOf('Express')[1])
  for (const [name, { heading }] of Object.entries(services)) {
    save(`${name}.ts`, blocksOf(heading)[0])
  }
  const compilerOptions = { strict: true, module: 'nodenext', skipLibCheck: true }
  save('tsconfig.json', JSON.stringify({ compilerOptions }))
  await succeed(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd })
}

async function startService(name) {
  const [file, port] = [`${name}.js`, await freePort()]
  save(file, readFileSync(join(cwd, file), 'utf8').replace('3000', port))
  await startPeer(t, port, process.execPath, [file], { cwd })
  return port
}

async function newAgent(scope = 'metrics:write') {
  const credentials = (await reader.admin('POST', '/user', { scopes: [scope] })).body
  const { user } = credentials
  const ban = () => reader.admin('POST', '/blacklist/user', { user })
  return { user, ban, auth: bearer(await reader.server.token(credentials)) }
}

const refused = (status, challenge) => ({ status, headers: { 'www-authenticate': challenge } })

await Promise.all([installLibraries(), startServerAndMakeKey()])
await compileServices()
for (const [name, service] of Object.entries(services)) service.port = await startService(name)

for (const { heading, port, send } of Object.values(services)) {
  t.test(`${heading} takes only a good token, until its ban`, async (t) => {
    const { user, auth, ban } = await newAgent()
    t.match(await send(port, auth), { status: 200, body: { user } })
    t.match(await send(port), refused(401, /^Bearer/))
    t.match(await send(port, bearer('nonsense')), refused(401, /invalid_token/))
    const stranger = await newAgent('metrics:read')
    t.match(await send(port, stranger.auth), refused(403, /insufficient_scope.*metrics:write/))

    t.match(await send(port, auth), { status: 200 })
    await ban()
    t.match(await send(port, auth), refused(401, /invalid_token/))
  })
}

t.test('a ban closes the open WebSocket of that agent, and no other', async (t) => {
  const agents = [await newAgent(), await newAgent()]
  const [banned, bystander] = agents.map(({ auth }) => webSocketTo(services.ws.port, auth))
  t.teardown(() => bystander.terminate())
  await Promise.all([once(banned, 'open'), once(bystander, 'open')])
  const [[code, reason]] = await Promise.all([once(banned, 'close'), agents[0].ban()])
  t.strictSame([code, String(reason)], [1008, 'token_revoked'])

  bystander.send('a report')
  const [answer] = await once(bystander, 'message')
  t.strictSame(JSON.parse(answer), { user: agents[1].user })
})

t.test('the commands that try the service get 200, then 401', async (t) => {
  reader.scripts.unshift(GUIDE.notRun.find(({ script }) => script.includes(':3000')).script)
  const printed = await reader.next({ ':3000/': `:${services.express.port}/` })
  t.match(printed, /HTTP\/1.1 200 [^]*"user":"probe"[^]*HTTP\/1.1 401 [^]*"token_revoked"/)
})

t.test('with the server away, each gives 503 for a token that it knew', async (t) => {
  const { auth } = await newAgent()
  const sendToAll = () => Promise.all(Object.values(services).map((s) => s.send(s.port, auth)))
  for (const reply of await sendToAll()) t.equal(reply.status, 200)
  await reader.server.stop()
  // Until its lease lapses, a checker rightly answers from memory.
  await setTimeout(LEASE_MS * 2)
  for (const reply of await sendToAll()) {
    t.match(reply, { status: 503, headers: { 'retry-after': /^\d+$/ } })
  }
})
