import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { connect } from 'node:net'
import { httpTransport } from '../../dist/client/http/index.js'
import { selfSignedPair } from '../support/certificates.js'
import t from '../support/tap.js'

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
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
