import { Validator } from '@seriousme/openapi-schema-validator'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { startServer } from '../support/server.js'
import { openPage, startBrowser } from './browser.js'
import { startProxy } from './recipes.js'

const server = await startServer(t, { HOST: '127.0.0.1' })

t.test('the OpenAPI document is valid', async (t) => {
  const validator = new Validator()
  t.strictSame(
    [await validator.validate((await server.call('GET', '/openapi.json')).body), validator.version],
    [{ valid: true }, '3.1']
  )
})

async function authorize(page) {
  await page.getByRole('button', { name: 'Authorize', exact: true }).click()
  const form = page.locator('.auth-container', { hasText: 'An admin from the configuration' })
  await form.locator('input[name=username]').fill(ADMIN.user)
  await form.locator('input[name=password]').fill(ADMIN.password)
  await form.locator('button.authorize').click()
  await form.getByRole('button', { name: 'Close' }).click()
}

async function createUserOnPage(t, url, user) {
  const { page, faults } = await openPage(await startBrowser(t), url)

  await page.goto(`${url}/docs`)
  await authorize(page)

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

t.test(
  "examples work as they are filled in, and no refusal asks for the browser's box",
  async (t) => {
    const { page } = await openPage(await startBrowser(t), server.url)
    await page.goto(`${server.url}/docs`)
    async function execute(id) {
      const operation = page.locator(`.opblock[id$="-${id}"]`)
      const control = operation.locator('.opblock-summary-control')
      await control.click()
      const [reply] = await Promise.all([
        page.waitForResponse((reply) => !reply.url().includes('/docs')),
        operation.getByRole('button', { name: 'Execute' }).click()
      ])
      t.notMatch(await operation.locator('.curl').innerText(), 'x-fleet-auth-console')
      await control.click()
      return [reply.status(), await reply.headerValue('www-authenticate')]
    }

    for (const id of ['getFleet', 'logIn', 'oauthToken']) {
      t.strictSame(await execute(id), [401, 'Bearer realm="fleet-auth"'], id)
    }
    await authorize(page)
    t.strictSame(await execute('banSelection'), [200, null])
    t.strictSame(await execute('putUser'), [201, null])
  }
)
