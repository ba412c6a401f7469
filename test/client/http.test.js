import dns from 'node:dns'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { syncBuiltinESMExports } from 'node:module'
import net, { connect } from 'node:net'
import { networkInterfaces } from 'node:os'
import tls from 'node:tls'
import { httpTransport } from '../../dist/client/http/index.js'
import { selfSignedPair } from '../support/certificates.js'
import t from '../support/tap.js'

async function listen(t, server, host = '127.0.0.1') {
  await once(server.listen(0, host), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return server.address().port
}

const pair = await selfSignedPair('server')
const heard = []
const server = https.createServer(pair, ({ url, socket }, reply) => {
  heard.push(url)
  if (url === '/moved') reply.writeHead(307, { location: '/elsewhere' }).end()
  else if (url !== '/silent') reply.end(String(socket.remotePort))
})
const port = await listen(t, server)
const transport = (options) =>
  httpTransport({ url: `https://localhost:${port}`, ca: pair.cert, env: {}, ...options })
const call = (path) => ({ method: 'GET', path, headers: {} })
const get = (path, options) => transport(options)(call(path))

t.test('nothing is sent before trust, or after a redirect', async (t) => {
  await t.rejects(get('secret', { ca: undefined }), /not trusted/)
  await t.rejects(get('secret', { pin: 'sha256//other' }), /does not match the pin/)
  await t.rejects(get('secret', { url: `https://127.0.0.1:${port}` }), /for other names/)
  await t.rejects(get('moved'), /redirect/)
  t.same(heard, ['/moved'])
})

t.test('silence, a port without TLS and a certificate out of date are told', async (t) => {
  await t.rejects(get('silent', { timeoutMs: 100 }), { message: /in time/, retryAfter: 1 })
  const url = `https://localhost:${await listen(t, http.createServer())}`
  await t.rejects(get('', { url }), /does not speak TLS/)
  const old = await selfSignedPair('old', -0.5)
  const oldUrl = `https://localhost:${await listen(t, https.createServer(old))}`
  await t.rejects(get('', { url: oldUrl, ca: old.cert }), /clock/)
})

function replace(t, module, name, replacement) {
  const original = module[name]
  const use = (value) => syncBuiltinESMExports(Object.assign(module, { [name]: value }))
  use(replacement)
  t.teardown(() => use(original))
}

t.test('a slow address is still heard after the next ones have failed or hung', async (t) => {
  const [slow, refusing, hung] = ['127.0.0.1', '::1', '127.0.0.2']
  const found = [slow, hung, refusing].map((address) => ({ address, family: net.isIP(address) }))
  replace(t, dns, 'lookup', (host, options, done) => done(null, found))
  const sockets = new Map()
  replace(t, net, 'connect', (options) => {
    const socket = new net.Socket()
    sockets.set(options.host, socket)
    if (options.host === refusing) socket.destroy(new Error('unreachable'))
    if (options.host === hung) sockets.get(slow).connect({ host: slow, port })
    return socket
  })
  t.equal((await get('')).status, 200)
  t.same([...sockets.keys()], [slow, refusing, hung], 'the families take turns')
  t.ok(sockets.get(hung).destroyed)
})

t.test('a lookup that hangs or fails is told', async (t) => {
  replace(t, dns, 'lookup', (host, options, done) => host === 'gone.test' && done({ code: 'NO' }))
  await t.rejects(get('', { timeoutMs: 50 }), /in time/)
  await t.rejects(get('', { url: 'https://gone.test' }), /did not answer \(NO\)/)
})

const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1')

t.test("an IPv6 address is matched where Node's own check fails", { skip: !hasIpv6 }, async (t) => {
  const code = 'ERR_TLS_CERT_ALTNAME_INVALID'
  replace(t, tls, 'checkServerIdentity', () => Object.assign(new Error('no match'), { code }))
  async function getFromServerFor(ip) {
    const own = await selfSignedPair('six', 1, { ip })
    const six = https.createServer(own, (request, reply) => reply.end())
    return get('', { url: `https://[::1]:${await listen(t, six, '::1')}`, ca: own.cert })
  }
  t.equal((await getFromServerFor('::1')).status, 200)
  await t.rejects(getFromServerFor('::2'), /for other names/)
})

t.test("a proxy's name and password may be written as they are", async (t) => {
  const heard = []
  const proxy = http.createServer().on('connect', ({ headers }, client) => {
    heard.push(atob(headers['proxy-authorization'].slice('Basic '.length)))
    client.end('HTTP/1.1 407 No\r\n\r\n')
  })
  const address = `127.0.0.1:${await listen(t, proxy)}`
  const given = ['CORP\\me:secret', 'me:a#b/c?d@e']
  for (const credentials of given) {
    await t.rejects(get('', { env: { HTTPS_PROXY: `http://${credentials}@${address}` } }), /407/)
  }
  t.same(heard, given)
})

t.test('a proxy that speaks TLS must be trusted too', async (t) => {
  const env = { HTTPS_PROXY: `https://localhost:${port}` }
  await t.rejects(get('', { env }), /proxy .* did not answer .*(SELF_SIGNED|UNABLE_TO_VERIFY)/)
})

t.test('keepAlive uses one connection', async (t) => {
  const send = transport({ keepAlive: true })
  t.teardown(send.close)
  t.equal((await send(call(''))).body, (await send(call(''))).body)
})

t.test('HTTPS_PROXY and NO_PROXY', async (t) => {
  const tunnels = []
  const proxy = http.createServer().on('connect', ({ url, headers }, client) => {
    tunnels.push(url)
    const isKnown = headers['proxy-authorization'] === `Basic ${btoa('me:p@ss')}`
    if (!isKnown) return client.end('HTTP/1.1 407 No\r\n\r\n')
    client.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n')
    client.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(client)
  })
  const address = `127.0.0.1:${await listen(t, proxy)}`
  const HTTPS_PROXY = `http://me:p%40ss@${address}`
  for (const NO_PROXY of ['host', 'a.example, localhost', `.localhost:${port}`, '*']) {
    t.equal((await get('', { env: { HTTPS_PROXY, NO_PROXY } })).status, 200)
  }
  t.same(tunnels, [`localhost:${port}`])
  await t.rejects(get('', { env: { HTTPS_PROXY }, ca: undefined }), /not trusted/)
  const refused = { message: /proxy .* answered 407/, retryAfter: 1 }
  await t.rejects(get('', { env: { HTTPS_PROXY: address } }), refused)
})
