import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { ADMIN, bearer, outcome } from '../support/client.js'
import { startHost } from '../support/host.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser, startBrowserWithCertificate } from './browser.js'
import { startProxy } from './recipes.js'

const browser = await startBrowser(t)
const server = await startServer(t, { HOST: '127.0.0.1', TRUST_PROXY: '127.0.0.1' })

/** A browser's own cookies, shared by its tabs. */
async function newProfile(t, options) {
  const profile = await browser.newContext({ ignoreHTTPSErrors: true, ...options })
  t.teardown(() => profile.close())
  return profile
}

async function openTab(profile, url, screen = 'overview') {
  const { page, faults } = await openPage(profile, url)
  await page.goto(`${url}/console/#/${screen}`)
  const press = (name) => page.getByRole('button', { name, exact: true }).click()
  return {
    page,
    faults,
    press,
    heading: (name) => page.getByRole('heading', { name, exact: true }).waitFor(),
    alert: () => page.getByRole('alert').innerText(),
    async signInWith(key) {
      await press('Use an API key')
      await page.getByLabel('API key').fill(key)
      await page.keyboard.press('Enter')
    }
  }
}

async function apiKey(fields) {
  return (await server.admin('POST', '/api-key', fields)).body
}

async function staysSignedIn(t, profile, url) {
  const tab = await openTab(profile, url)
  await signIn(tab.page, ADMIN)
  await tab.heading('Overview')
  await tab.page.reload()
  await tab.heading('Overview')
  t.strictSame(tab.faults, [])
  return tab
}

t.test('a session lasts through a reload and in a second tab, until one signs out', async (t) => {
  const profile = await newProfile(t)
  const first = await staysSignedIn(t, profile, server.url)
  const second = await openTab(profile, server.url, 'audit')
  await second.heading('Audit')

  const [cookie, ...others] = await profile.cookies()
  t.has(cookie, { httpOnly: true, secure: true, sameSite: 'Strict' })
  t.strictSame(others, [])
  await first.press('Sign out')
  t.equal(await second.alert(), 'You signed out in another tab.')
  t.strictSame(await profile.cookies(), [])

  await profile.addCookies([cookie])
  await second.page.reload()
  await second.page.getByLabel('Password').waitFor()
  await signIn(first.page, ADMIN)
  await second.heading('Audit')
  t.strictSame([first.faults, second.faults], [[], []])
})

t.test('a key is made with its limits, shown once, and revoked', async (t) => {
  const { page, faults, press } = await openTab(await newProfile(t), server.url, 'api-keys')
  const dialog = page.getByRole('dialog')
  const name = '<img src=x onerror=alert(1)>'
  await signIn(page, ADMIN)
  await press('Make an API key')
  await dialog.getByLabel('Name').fill(name)
  await dialog.getByLabel('Role').selectOption('provisioner')
  await dialog.getByLabel('Groups').fill('north depot\nlab\n')
  await dialog.getByLabel('Scopes').fill('read write')
  await dialog.getByLabel('Works for').fill('7d')
  await press('Make the key')
  const key = await dialog.getByRole('group', { name: 'Key' }).locator('code').innerText()
  await press('Done')
  const row = page.getByRole('row', { name })
  t.match(
    await row.innerText(),
    /provisioner\s+Groups: .*north depot.*\s+Scopes: read, write\s+usable\s+never\s+in 7 d\s+.*\s+by root/i
  )
  t.notMatch(await page.content(), key)

  const provision = () =>
    server.call('POST', '/join-key', { auth: bearer(key), body: { group: 'north depot' } })
  t.equal((await provision()).status, 200)
  await row.getByRole('button').click()
  await dialog.getByRole('button', { name: 'Revoke' }).click()
  await row.getByText('revoked').waitFor()
  t.strictSame([outcome(await provision()), faults], [[401, 'api_key_revoked'], []])
})

t.test("an admin's key signs in, makes no key, and takes every tab with it", async (t) => {
  const { key, id } = await apiKey({ name: 'laptop', role: 'admin' })
  const profile = await newProfile(t)
  const first = await openTab(profile, server.url, 'api-keys')
  await first.signInWith(key)
  await first.page.getByText('a key may not make another').waitFor()
  t.equal(await first.page.getByRole('button', { name: 'Make an API key' }).count(), 0)
  const stored = await profile.storageState({ indexedDB: true })
  t.notMatch(JSON.stringify(stored), key.slice(-20))

  const second = await openTab(profile, server.url)
  await second.heading('Overview')
  await first.press(`Revoke laptop, ${id}`)
  await first.page.getByRole('dialog').getByRole('button', { name: 'Revoke' }).click()
  for (const tab of [first, second]) t.match(await tab.alert(), 'Its API key was revoked.')
  await second.signInWith(key)
  await second.page
    .getByRole('alert')
    .getByText(/^(?!Your session).*revoked/)
    .waitFor()
  t.strictSame([first.faults, second.faults], [[], []])
})

t.test("a viewer's key only reads, and other keys do not sign in", async (t) => {
  const { page, alert, signInWith } = await openTab(await newProfile(t), server.url, 'api-keys')
  await signInWith('fäak €')
  t.match(await alert(), 'That is no API key.')
  await page.reload()
  await signInWith((await apiKey({ name: 'service', role: 'checker' })).key)
  t.match(await alert(), 'checker')
  await page.reload()
  await signInWith((await apiKey({ name: 'wall', role: 'viewer' })).key)
  await page.getByRole('row', { name: 'wall' }).waitFor()
  t.equal(await page.locator('main button').count(), 0)
})

t.test('a sign-out that did not reach the server says so, and can be repeated', async (t) => {
  const profile = await newProfile(t)
  const { page, press } = await staysSignedIn(t, profile, server.url)
  await profile.setOffline(true)
  await press('Sign out')
  await page.getByText('you may still be signed in').waitFor()
  t.equal((await profile.cookies()).length, 1)
  await profile.setOffline(false)
  await press('Sign out')
  await page.getByLabel('Password').waitFor()
  t.strictSame(await profile.cookies(), [])
})

t.test('a foreign cookie of the same name does not block signing in or out', async (t) => {
  const profile = await newProfile(t)
  // The browser sends it first, because its path is longer, and our own cannot replace it.
  const foreign = { name: `fleet_auth_${server.port}`, value: 'junk', path: '/console' }
  await profile.addCookies([{ ...foreign, domain: '127.0.0.1' }])
  const { page, press } = await staysSignedIn(t, profile, server.url)
  await press('Sign out')
  await page.getByLabel('Password').waitFor()
  t.match(await profile.cookies(), { length: 1, 0: foreign })
})

t.test("a password that was typed into the browser's own box signs nobody in", async (t) => {
  const httpCredentials = { username: ADMIN.user, password: ADMIN.password }
  const profile = await newProfile(t, { httpCredentials })
  t.equal((await (await profile.newPage()).goto(`${server.url}/fleet`)).status(), 200)
  const { page } = await openTab(profile, server.url)
  t.equal(await page.getByRole('heading', { level: 1 }).innerText(), 'fleet-auth')
})

t.test('a page on another port cannot use the session, even where CORS lets it', async (t) => {
  const seen = []
  const before = (app) => {
    app.options('/*', (request, reply) => reply.code(204).send())
    app.addHook('onSend', async ({ headers, method, url }, reply) => {
      const isForeign = headers['sec-fetch-site'] === 'same-site' && method !== 'OPTIONS'
      if (isForeign) seen.push([url, 'cookie' in headers, reply.statusCode])
      // Or the browser would wait for a person at its password box.
      reply.removeHeader('www-authenticate')
      reply.headers({
        'access-control-allow-origin': headers.origin ?? '*',
        'access-control-allow-credentials': 'true',
        'access-control-allow-headers': 'content-type, x-fleet-auth-console'
      })
    })
  }
  const host = await startHost(t, {}, { before })
  const profile = await newProfile(t)
  await staysSignedIn(t, profile, host.url)

  const neighbour = createServer((request, response) => response.end('another site'))
  await once(neighbour.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => neighbour.close().closeAllConnections())
  const page = await profile.newPage()
  await page.goto(`http://127.0.0.1:${neighbour.address().port}`)
  await page.evaluate(async (url) => {
    const label = { 'x-fleet-auth-console': new URL(url).port }
    const post = { method: 'POST', body: '{}', credentials: 'include' }
    const json = { 'content-type': 'application/json' }
    await fetch(`${url}/fleet`, { credentials: 'include', headers: label })
    await fetch(`${url}/join-key`, { ...post, headers: { ...json, ...label } })
    await fetch(`${url}/user`, { ...post, headers: json })
  }, host.url)
  t.strictSame(seen, [
    ['/fleet', true, 401],
    ['/join-key', true, 401],
    ['/user', true, 401]
  ])
})

t.test('a host without the groups api-keys and trusts offers no screens for them', async (t) => {
  const host = await startHost(t, { routes: ['users', 'fleet', 'audit', 'join', 'console'] })
  const { page, alert, signInWith } = await openTab(await newProfile(t), host.url, 'api-keys')
  await signInWith((await apiKey({ name: 'elsewhere', role: 'admin' })).key)
  t.match(await alert(), 'takes no API keys')
  await page.reload()
  await signIn(page, ADMIN)
  await page.getByText('does not mount').waitFor()
  t.equal(await page.getByRole('link', { name: 'API keys' }).count(), 0)
  t.equal(await page.getByRole('link', { name: 'Trusts' }).count(), 0)
  await page.goto(`${host.url}/console/#/trusts`)
  await page.getByText('routes “trusts”').waitFor()
})

/** nginx, with `lines` added to the example's server. */
async function proxyWith(t, lines) {
  const edit = (recipe) => recipe.replace('proxy_http_version', `${lines}\nproxy_http_version`)
  return (await startProxy(t, 'nginx', server, { edit })).auth
}

t.test('behind a proxy that needs a cookie, under a path', async (t) => {
  const proxy = await proxyWith(t, 'if ($cookie_gate != open) { return 403; }')
  t.equal((await proxy.admin('GET', '/fleet')).status, 403)
  const profile = await newProfile(t)
  await profile.addCookies([{ name: 'gate', value: 'open', url: new URL(proxy.url).origin }])
  const { page, press } = await staysSignedIn(t, profile, proxy.url)
  const paths = async () => (await profile.cookies()).map(({ path }) => path).sort()
  t.strictSame(await paths(), ['/', '/auth/'])
  await press('Sign out')
  await page.getByLabel('Password').waitFor()
  t.strictSame(await paths(), ['/'])
})

t.test('behind a proxy that needs a client certificate', async (t) => {
  const { profile, certFile } = await startBrowserWithCertificate(t)
  const proxy = await proxyWith(t, `ssl_verify_client on; ssl_client_certificate ${certFile};`)
  t.equal((await proxy.admin('GET', '/fleet')).status, 400)
  await staysSignedIn(t, profile, proxy.url)
})

t.test('where the cookie does not come back, signing in says so', async (t) => {
  const proxy = await proxyWith(t, 'proxy_hide_header Set-Cookie;')
  const { page, alert } = await openTab(await newProfile(t), proxy.url)
  await signIn(page, ADMIN)
  t.match(await alert(), 'Allow cookies for this site')
})
