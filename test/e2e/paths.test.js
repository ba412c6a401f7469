// A proxy chooses the check by its own reading of a path. The service may read another path there.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { request } from 'node:https'
import { posix } from 'node:path'
import { unescape } from 'node:querystring'
import express from 'express'
import t from 'tap'
import { bearer } from '../support/client.js'
import { startServer } from '../support/server.js'
import { PROXIES, startProxy, TRAEFIK } from './recipes.js'

const BASE = 'http://service.invalid'
const pathOf = (url) => url.split('?')[0]

/** Ways in which services find the path in a request. Express is run as it is. */
const READERS = {
  'new URL(url, base)': ({ url }) => new URL(url, BASE).pathname,
  'new URL(host + url)': ({ url, headers }) => new URL(`http://${headers.host}${url}`).pathname,
  'decoding first': ({ url }) => new URL(unescape(url), BASE).pathname,
  'decoding twice': ({ url }) => posix.normalize(unescape(unescape(pathOf(url)))),
  'dropping ;parameters': ({ url }) => posix.normalize(unescape(pathOf(url).replace(/;[^/]*/g, '')))
}

const SLASHES = ['/', '//', '\\', '%2F', '%2f', '%5C', '%252F']
const PARENTS = ['..', '%2e%2E', '.%2e', '..;', '%252e%252e']
const spellingsOf = (path) => [
  ...SLASHES.flatMap((slash) => [
    `/${slash}${path}`,
    `/${slash}a/${path}`,
    `/.${slash}${path}`,
    `/a${slash}b/../${path}`,
    `/${path.replace('/', slash)}`,
    ...PARENTS.flatMap((up) => [`/a${slash}${up}${slash}${path}`, `/${path}${slash}${up}/../../a`])
  ]),
  `/${path}/..`,
  `/${path}/../../auth/a`,
  `/auth/../${path}`,
  `/auth/a%2Fb/../../${path}`,
  `/${path.toUpperCase()}`,
  ...['%72', '%52', '%2572', '%25%37%32', 'r%09', 'r%0A'].map((r) => `/${path.replace('r', r)}`),
  `/;a/${path}`,
  `/${path.replace('/', ';a/')}`,
  `/a#/../${path}`,
  `/a%3F/../${path}`,
  `/${path}#/../../a`,
  `${BASE}/${path}`,
  `${BASE}//a/${path}`,
  `a:${BASE}/${path}`
]

const ORDINARY = [
  '/data/',
  '/data/reports',
  '/.well-known/a..b/...',
  '/data/zo%C3%AB%20100%25',
  '/data/a:b@c,d=e%3Bf%3F',
  '/data?next=//a/../reports%2F%5C%2541'
]
const ORDINARY_BUT_FOR_TRAEFIK = ['/', '/data/a%2Fb', '/data//a', '/data?a;b']

/** Keeps each request's target, with the readers that find it to be under `prefix`. */
async function startReadingService(t, prefix) {
  const arrivals = []
  const app = express()
    .use(prefix, (request, _response, next) => {
      request.readers.push('Express')
      next()
    })
    .use((_request, response) => response.end())
  const service = createServer((request, response) => {
    request.readers = Object.keys(READERS).filter((name) => {
      try {
        return unescape(READERS[name](request)).toLowerCase().startsWith(prefix)
      } catch {
        return false
      }
    })
    arrivals.push({ url: request.url, readers: request.readers })
    app(request, response)
  }).listen(0, '127.0.0.1')
  await once(service, 'listening')
  t.teardown(() => service.close())
  return { arrivals, servicePort: service.address().port }
}

const server = await startServer(t, { HOST: '127.0.0.1' })
const plain = await server.token(await server.create())
const writer = await server.token(await server.create({ scopes: ['reports:write'] }))

/** Sends the path as it is written, which a client that takes a URL does not. */
async function send(port, path, token) {
  const headers = { authorization: bearer(token) }
  const call = request({ host: '127.0.0.1', port, path, headers, ca: server.ca })
  const [response] = await once(call.end(), 'response')
  await response.toArray()
  return response.statusCode
}

for (const [name, { skip }] of Object.entries({ ...PROXIES, ...TRAEFIK })) {
  for (const prefix of ['/reports', '/api/reports']) {
    t.test(`${name} lets no spelling of ${prefix} past its scope`, { skip }, async (t) => {
      const { arrivals, servicePort } = await startReadingService(t, prefix)
      const edit = (text) => text.replace(/(?<=[ ^])\/reports/g, prefix)
      const { sitePort } = await startProxy(t, name, server, { servicePort, edit })

      const unguarded = []
      for (const path of spellingsOf(`${prefix.slice(1)}/1`)) {
        await send(sitePort, path, plain)
        const readers = arrivals.splice(0).flatMap((arrival) => arrival.readers)
        if (readers.length > 0) unguarded.push(`${path} by ${readers.join(', ')}`)
      }
      t.strictSame(unguarded, [])
      t.equal(await send(sitePort, '/a\\..\\reports', writer), 400)
      t.equal(await send(sitePort, `${prefix.toUpperCase()}/1`, plain), 403)

      t.equal(await send(sitePort, `${prefix}/1`, writer), 200)
      t.strictSame(arrivals.splice(0)[0].readers, [...Object.keys(READERS), 'Express'])

      const ordinary = name in TRAEFIK ? ORDINARY : [...ORDINARY, ...ORDINARY_BUT_FOR_TRAEFIK]
      for (const path of ordinary) await send(sitePort, path, plain)
      t.strictSame(
        arrivals.map(({ url }) => url),
        ordinary,
        'ordinary paths arrive as they were sent'
      )
    })
  }
}
