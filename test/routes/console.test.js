import { gzipSync } from 'node:zlib'
import t from '../support/tap.js'
import { startHost } from '../support/host.js'

const LINKED_FILE = /(?:href|src)="([^"]+)"/g

const api = await startHost(t, { prefix: '/auth' })

t.test('the page and its files are small, local, and need no password', async (t) => {
  const page = await api.call('GET', '/console/')
  const linked = [...page.text.matchAll(LINKED_FILE)].map(([, name]) => name)
  t.strictSame(linked.toSorted(), ['icon.svg', 'main.css', 'main.js'])
  const files = await Promise.all(linked.map((name) => api.call('GET', `/console/${name}`)))
  for (const { status, headers } of [page, ...files]) {
    t.strictSame(
      [status, headers['set-cookie'], headers['x-frame-options']],
      [200, undefined, 'DENY']
    )
    t.match(headers['content-security-policy'], /^default-src 'none';.*frame-ancestors 'none'/)
    t.notMatch(headers['content-security-policy'], /unsafe|\*|https?:|data:/)
  }
  const bytes = [page, ...files].reduce((sum, { text }) => sum + gzipSync(text).length, 0)
  t.ok(bytes < 100_000, `${bytes} bytes, compressed`)
})

t.test('a browser may keep a file, but asks each time', async (t) => {
  const { etag, 'cache-control': caching } = (await api.call('GET', '/console/main.js')).headers
  const statusWith = async (tag) => {
    return (await api.call('GET', '/console/main.js', { headers: { 'if-none-match': tag } })).status
  }
  t.strictSame([caching, await statusWith(etag), await statusWith('"old"')], ['no-cache', 304, 200])
})

t.test('without its slash the path leads to the page, however the host routes', async (t) => {
  const lenient = await startHost(
    t,
    {},
    { fastify: { routerOptions: { ignoreTrailingSlash: true } } }
  )
  for (const host of [api, lenient]) {
    const { status, headers } = await host.call('GET', '/console?a=/')
    t.strictSame([status, headers.location], [302, 'console/'])
    t.equal((await host.call('GET', '/console/')).status, 200)
  }
})

t.test('a host gets the console only by naming it, and keeps its own root', async (t) => {
  const plain = await startHost(t, { routes: undefined })
  t.equal((await plain.call('GET', '/console/')).status, 404)
  t.equal((await api.call('GET', '/')).status, 404)
})

t.test('a host is told which groups the console lacks', async (t) => {
  const lacking = await startHost(t, { routes: ['console', 'users'] })
  const warnings = ({ logs }) => logs.flatMap(({ missing }) => missing ?? [])
  t.strictSame([warnings(lacking), warnings(api)], [['fleet', 'audit'], []])
})
