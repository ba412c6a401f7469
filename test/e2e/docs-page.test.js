import { Validator } from '@seriousme/openapi-schema-validator'
import { chromium } from 'playwright-core'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { startServer } from '../support/server.js'
import { startProxy } from './recipes.js'
import { program } from './support.js'

const server = await startServer(t, { HOST: '127.0.0.1' })

t.test('the OpenAPI document is valid', async (t) => {
  const validator = new Validator()
  t.strictSame(
    [await validator.validate((await server.call('GET', '/openapi.json')).body), validator.version],
    [{ valid: true }, '3.1']
  )
})

async function createUserOnPage(t, url, user) {
  const browser = await chromium.launch({
    executablePath: program('chromium'),
    args: ['--disable-background-networking', '--disable-component-update', '--disable-quic']
  })
  t.teardown(() => browser.close())
  const page = await browser.newPage({
    ignoreHTTPSErrors: true,
    viewport: { width: 1200, height: 1000 }
  })
  const faults = []
  page.on('request', (request) => {
    if (!request.url().startsWith(url) && !request.url().startsWith('data:')) {
      faults.push(request.url())
    }
  })
  page.on('console', (message) => {
    if (message.type() === 'error') faults.push(message.text())
  })

  await page.goto(`${url}/docs`)
  await page.getByRole('button', { name: 'Authorize', exact: true }).click()
  const form = page.locator('.auth-container', { hasText: 'An admin from the configuration' })
  await form.locator('input[name=username]').fill(ADMIN.user)
  await form.locator('input[name=password]').fill(ADMIN.password)
  await form.locator('button.authorize').click()
  await form.getByRole('button', { name: 'Close' }).click()

  const operation = page.locator('#operations-Users-createUser')
  await operation.locator('.opblock-summary-control').click()
  await operation.locator('textarea').fill(JSON.stringify({ 'user-name': user }))
  await operation.getByRole('button', { name: 'Execute' }).click()
  const shown = await operation
    .locator('.live-responses-table .response .highlight-code')
    .innerText()
  if (process.env.SCREENSHOT_FILE) {
    await page.screenshot({ path: process.env.SCREENSHOT_FILE, fullPage: true })
  }

  const made = JSON.parse(shown.slice(shown.indexOf('{')))
  t.strictSame([made.user, (await server.login(made)).status, faults], [user, 200, []])
}

t.test('an admin signs in at /docs and creates a user, and the page needs no other host', (t) =>
  createUserOnPage(t, server.url, 'from-the-docs')
)

t.test('the page works behind a proxy that strips a prefix and does not say so', async (t) => {
  const edit = (recipe) => recipe.replace('proxy_set_header X-Forwarded-Prefix /auth;', '')
  const { auth } = await startProxy(t, 'nginx', server, { edit })
  await createUserOnPage(t, auth.url, 'through-a-proxy')
  t.equal((await auth.call('GET', '/docs/static/index.html')).headers.location, '../')
})
