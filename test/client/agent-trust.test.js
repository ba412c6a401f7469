// The library and the command, as a workload that logs in by a trust.
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { runAgentCommand } from '../../dist/client/command/index.js'
import { createAgent } from '../../dist/client/index.js'
import { claimsOf } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { startHost } from '../support/host.js'
import { startServerHere } from '../support/server-here.js'
import t from '../support/tap.js'
import { failureOf } from './machine.js'

const server = await startServerHere(t)
const { url, pin } = (await server.call('GET', '/console/join-target.json')).body
const { publicKey, privateKey } = await generateKeyPair('ES256')
const terms = { issuer: 'https://platform.example.com', audience: url, claims: { team: 'shop' } }
const jwks = { keys: [await exportJWK(publicKey)] }
await server.admin('PUT', '/trust/pods', { ...terms, jwks, scopes: ['read', 'write'] })

const signed = (sub, team = 'shop') =>
  new SignJWT({ sub, team, iss: terms.issuer, aud: url })
    .setProtectedHeader({ alg: 'ES256' })
    .setExpirationTime('1h')
    .sign(privateKey)

function start(t, identityToken, more) {
  const agent = createAgent({ url, pin, trust: 'pods', identityToken, ...more })
  t.teardown(agent.close)
  return agent
}

const file = join(scratchFolder(), 'identity')
async function command(line, variables) {
  const env = { SERVER_URL: url, PIN: pin, TRUST: 'pods', IDENTITY_TOKEN_FILE: file, ...variables }
  const [stdout, stderr] = [new PassThrough(), new PassThrough()]
  const code = await runAgentCommand(line.split(' '), { env, stdout, stderr, once() {} }, 'agent')
  return { code, stdout: String(stdout.read() ?? ''), stderr: String(stderr.read() ?? '') }
}

t.test('the library asks the platform at each login, and has no password', async (t) => {
  const names = ['a', 'b']
  const agent = start(t, () => signed(names.shift()), { scopes: ['read'] })
  const first = await agent.token()
  t.has(claimsOf(first), { sub: 'pods/a', scope: 'read' })
  agent.discard(first)
  t.has(claimsOf(await agent.token()), { sub: 'pods/b' })
  await t.rejects(agent.rotate(), { message: /no password/ })
})

t.test('a token that is replaced during a refused login is tried at once', async (t) => {
  const tokens = [await signed('c', 'other'), await signed('c')]
  t.has(claimsOf(await start(t, () => tokens.shift()).token()), { sub: 'pods/c' })
})

t.test("no error quotes the platform's token", async (t) => {
  const token = await signed('d', 'other')
  for (const [identityToken, message, retryAfter] of [
    [() => token, /trust pods was refused: .*team/, undefined],
    [() => `Bearer: ${token}`, /signed JWT/, undefined],
    [() => Promise.reject(new Error(token)), /identityToken failed/, 1]
  ]) {
    const error = await failureOf(start(t, identityToken).token())
    t.match(error.message, message)
    t.equal(error.retryAfter, retryAfter)
    t.notMatch(error.stack, token.split('.')[2])
  }
})

t.test('a server without trusts is named as the cause', async (t) => {
  const host = await startHost(t, { routes: ['oauth'] })
  const agent = start(t, () => signed('e'), { url: host.url, pin: undefined })
  await t.rejects(agent.token(), { message: /takes no platform's token/ })
})

t.test('token, join and status work, and two workloads never share a token', async (t) => {
  const STATE_DIR = scratchFolder()
  for (const name of ['f', 'g']) {
    writeFileSync(file, `\uFEFF${await signed(name)}\r\n`, name === 'f' ? 'utf8' : 'utf16le')
    t.has(claimsOf((await command('token', { STATE_DIR })).stdout.trim()), { sub: `pods/${name}` })
  }
  t.strictSame(readdirSync(STATE_DIR).sort(), ['ca.pem', 'url'])
  t.match(await command('join'), { code: 0, stdout: /^Logged in as pods\/g\./ })
  t.has(JSON.parse((await command('status --json')).stdout), { user: 'pods/g', accepted: true })
})

t.test('a refusal ends run before its first token, with no advice to join', async (t) => {
  writeFileSync(file, await signed('h', 'other'))
  const tokenFile = join(scratchFolder(), 'token')
  const { code, stderr } = await command(`run --token-file ${tokenFile}`)
  t.strictSame([code, existsSync(tokenFile)], [1, false])
  t.match(stderr, /refused: .*team/)
  t.notMatch(stderr, 'join')
})

t.test('settings that cannot work are named', async (t) => {
  for (const [line, variables, stderr] of [
    ['token', { TRUST: '' }, /both TRUST and IDENTITY_TOKEN_FILE/],
    ['token', { SERVER_URL: '' }, /Set SERVER_URL/],
    ['token', { JOIN_KEY: 'fajk_1' }, /TRUST or JOIN_KEY/],
    ['token', { IDENTITY_TOKEN_FILE: `${file}-gone` }, /IDENTITY_TOKEN_FILE.*ENOENT/],
    ['token --trust a/b', {}, /trust's name/],
    ['join --again', {}, /Leave out --again/],
    ['run --rotate-every 2d', {}, /Leave out --rotate-every/],
    ['run', {}, /Give --token-file/]
  ]) {
    t.match(await command(line, variables), { code: 1, stdout: /^$/, stderr })
  }
})
