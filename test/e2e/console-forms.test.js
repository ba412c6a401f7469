import { join } from 'node:path'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { startServer } from '../support/server.js'
import { TERMS, tokenFor } from '../support/trusts.js'
import { openPage, signIn, startBrowser, violationsOn } from './browser.js'

const WIDE = { width: 1280, height: 800 }
const NARROW = { width: 360, height: 740 }

const server = await startServer(t, { HOST: '127.0.0.1' })
const { page, faults } = await openPage(await startBrowser(t), server.url, { viewport: WIDE })
const dialog = page.getByRole('dialog')
const read = async (path) => (await server.admin('GET', path)).body
const see = (text) => page.getByText(text).filter({ visible: true }).first().waitFor()
const press = (name) => page.getByRole('button', { name, exact: true }).last().click()
const follow = (name) => page.getByRole('link', { name, exact: true }).click()
const closed = () => dialog.waitFor({ state: 'detached' })

async function fill(fields) {
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label).fill(text)
}

/** It must fit a phone, and pass axe-core. */
async function inspect(t, name) {
  const folder = process.env.SCREENSHOT_DIR
  const shoot = (look) => {
    return (
      folder && page.screenshot({ path: join(folder, `${name}-${look}.png`), caret: 'initial' })
    )
  }
  await shoot('wide')
  await page.setViewportSize(NARROW)
  await page.emulateMedia({ colorScheme: 'dark' })
  await shoot('narrow-dark')
  const width = await page.evaluate('document.documentElement.scrollWidth')
  t.strictSame([await violationsOn(page), width], [[], NARROW.width], name)
  await page.setViewportSize(WIDE)
  await page.emulateMedia({ colorScheme: 'light' })
}

await page.goto(server.url)
await signIn(page, ADMIN)

t.test('a join key needs a unit, and stays on show until Done', async (t) => {
  await follow('Join keys')
  await press('Make a join key')
  await fill({ Note: ' Rollout ', 'Name prefix': 'pi- ', 'Works for': '7', 'Delete when': '30d' })
  await press('Make the key')
  await see('Add a unit')
  await inspect(t, 'new-key')
  await fill({ 'Works for': '7d' })
  await press('Make the key')
  await see(/It works until .* \(in 7 d\)/)
  const keys = await read('/join-key')
  t.equal(keys.length, 1, 'the bare number made none')
  t.has(keys[0], { note: 'Rollout', prefix: 'pi-', delete_after: 30 * 86400 })
  const done = await page.getByRole('button', { name: 'Done' }).boundingBox()
  t.ok(done.y + done.height < WIDE.height, 'Done is in view')

  // A browser closes a dialog at a repeated Escape, whatever the page says.
  for (let presses = 0; presses < 3; presses++) await page.keyboard.press('Escape')
  await see('Have you saved this?')
  await page.evaluate(`new Promise((resolve) => {
    addEventListener('popstate', () => setTimeout(resolve))
    history.back()
  })`)
  await Promise.all([page.waitForEvent('dialog'), page.evaluate('location.reload()')])
  t.strictSame(faults.splice(0), ['alert: '], 'a reload asks')
  await see('The key alone')
  t.match(page.url(), /#\/keys$/)
  await inspect(t, 'secret')
  await press('Done')

  await see('Deletes machines unseen for 30 d')
  await inspect(t, 'keys')
  await page.setViewportSize(NARROW)
  t.match(await page.getByRole('row', { name: 'Rollout' }).innerText(), 'in 7 d')
  await page.setViewportSize(WIDE)
})

t.test('Back closes a dialog, also within one screen', async (t) => {
  await page.goto(`${server.url}/console/#/keys?after=`)
  await press('Make a join key')
  await dialog.waitFor()
  await page.goBack()
  await closed()
  t.match(page.url(), /#\/keys$/)
})

t.test("commas separate groups, and revoking an admin's key says what goes on", async (t) => {
  await server.admin('POST', '/api-key', { name: 'deploys', role: 'admin' })
  await follow('API keys')
  await press('Make an API key')
  await dialog.getByLabel('Role').selectOption('provisioner')
  await fill({ Name: 'images ', Groups: 'berlin, paris\n"rome, east", north depot' })
  await inspect(t, 'new-api-key')
  await press('Make the key')
  await see('(in 90 d)')
  await press('Done')
  const made = (await read('/api-key')).find(({ name }) => name === 'images')
  t.strictSame(made.groups.sort(), ['berlin', 'north depot', 'paris', 'rome, east'])
  await see('north depot')
  await inspect(t, 'api-keys')
  await page.getByRole('button', { name: /^Revoke deploys/ }).click()
  await see('that it made go on working')
  await inspect(t, 'revoke-api-key')
  await press('Cancel')
})

t.test('an edit of a trust loses no field, and warns where it ends tokens', async (t) => {
  const claims = { team: ['builds', 'tests '], 'a=b': 'repo:acme/*' }
  const more = { claims, user_claim: 'job', max_users: 7, delete_after: 5400 }
  await server.admin('PUT', '/trust/ci', { ...TERMS, ...more })
  const before = await read('/trust/ci')
  await tokenFor(server, 'ci', 'any', { job: 'one', 'a=b': 'repo:acme/x' })

  await follow('Trusts')
  await see('a=b begins with repo:acme/')
  await inspect(t, 'trusts')
  await press('Edit ci')
  await fill({ 'Most machines': '8' })
  t.equal(await dialog.getByText('ends the tokens').count(), 0)
  await press('Save')
  await see('Up to 8 machines')
  t.strictSame(await read('/trust/ci'), { ...before, max_users: 8 })

  await press('Edit ci')
  await fill({ Scopes: 'read write' })
  await see('ends the tokens')
  await inspect(t, 'edit-trust')
  await server.admin('PUT', '/trust/ci', { ...TERMS, ...more, max_users: 9 })
  await press('Save')
  await see('has changed since you opened it')
  await press('Cancel')

  await follow('Its machines')
  await follow('ci/one')
  await page.locator('.facts').getByRole('link', { name: 'Trust ci' }).click()
  await see('Up to 9 machines')
  await follow('All trusts')
})

t.test('a ban of a group names the trust that can still let machines in', async (t) => {
  await page.goto(`${server.url}/console/#/machines?group=ci`)
  await press('Select all that match')
  await press('Ban')
  t.equal(await dialog.getByRole('link', { name: 'ci' }).getAttribute('href'), '#/trusts?name=ci')
  await press('Cancel')
})

t.test('a new trust replaces none, and can be deleted', async (t) => {
  await follow('Trusts')
  await press('Make a trust')
  await fill({ Issuer: TERMS.issuer, Audience: 'fleet', Conditions: 'team' })
  await fill({ 'Public keys': JSON.stringify(TERMS.jwks) })
  const name = dialog.getByLabel('Name', { exact: true })
  await name.fill('ci')
  await press('Make the trust')
  await see('must be a claim, an equals sign and a value')
  await fill({ Conditions: 'team = builds\nteam=tests' })
  await press('Make the trust')
  await see('already a trust of this name')
  await inspect(t, 'new-trust')
  await name.fill('pods')
  await press('Make the trust')
  await closed()
  t.strictSame((await read('/trust/pods')).claims, { team: ['builds', 'tests'] })
  await tokenFor(server, 'pods', 'web')

  await press('Delete pods')
  await inspect(t, 'delete-trust')
  await press('Delete')
  await closed()
  t.equal((await server.admin('GET', '/trust/pods')).status, 404)
  t.match(faults.splice(0), [/404/], 'only the look for a trust of that name failed')
})

t.test('a viewer only reads trusts', async (t) => {
  const { body } = await server.admin('POST', '/api-key', { name: 'reader', role: 'viewer' })
  await press('Sign out')
  await press('Use an API key')
  await page.getByLabel('API key').fill(body.key)
  await page.keyboard.press('Enter')
  await see('Its machines')
  t.equal(await page.getByRole('main').getByRole('button').count(), 0)
  t.strictSame(faults, [])
})
