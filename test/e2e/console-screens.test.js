import { join } from 'node:path'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { names } from '../support/fleet.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser, violationsOn } from './browser.js'
import { makeUpFleet } from './made-up-fleet.js'

const LOOKS = {
  'wide-light': { viewport: { width: 1100, height: 698 } },
  'wide-dark': { viewport: { width: 1100, height: 698 }, colorScheme: 'dark' },
  narrow: { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true }
}

const server = await startServer(t, { HOST: '127.0.0.1' }, { maxSockets: 16 })
await makeUpFleet(server)
for (const fields of [
  { name: 'metrics collector', role: 'checker' },
  { name: 'image builder', role: 'provisioner', groups: ['berlin', 'lisbon'], scopes: [] }
]) {
  await server.admin('POST', '/api-key', fields)
}
const browser = await startBrowser(t)

async function shownNames(page) {
  await page.locator('[aria-busy=false]').waitFor()
  return page.locator('tbody .name').allInnerTexts()
}

t.test('each figure leads to a list of that many machines', async (t) => {
  const { page, faults } = await openPage(browser, server.url)
  await page.goto(server.url)
  await signIn(page, ADMIN)
  await page.getByRole('heading', { name: 'By group' }).waitFor()
  const figures = await page
    .locator('.figures a, .legend a, .number a')
    .evaluateAll((links) =>
      links.map((link) => [
        link.hash,
        Number((link.querySelector('strong, b') ?? link).textContent.replace(',', ''))
      ])
    )
  t.equal(figures.length, 4 + 5 + 8 * 3)
  for (const [link, count] of figures) {
    t.equal((await names(server, link.split('?')[1])).length, count, link)
  }
  await page.getByRole('link', { name: /^Refused/ }).click()
  t.strictSame(await shownNames(page), await names(server, { refused: true }))
  t.equal(await page.getByRole('button', { name: 'Select all that match' }).count(), 0)
  t.strictSame(faults, [])
})

t.test('filters live in the URL, and pages lead forwards and back', async (t) => {
  const { page, faults } = await openPage(browser, server.url)
  await page.goto(`${server.url}/console/#/machines?group=lisbon`)
  await signIn(page, ADMIN)
  const lisbon = await names(server, { group: 'lisbon' })
  for (const [link, from] of [
    ['Next', 50],
    ['Next', 100],
    ['Previous', 50],
    ['First', 0]
  ]) {
    await page.getByRole('link', { name: link, exact: true }).click()
    await page.getByRole('link', { name: lisbon[from] }).waitFor()
    t.strictSame(await shownNames(page), lisbon.slice(from, from + 50), link)
  }
  await page.getByLabel('Search').pressSequentially('lisbon-11')
  await page.getByRole('link', { name: 'lisbon-110' }).waitFor()
  t.match(page.url(), /#\/machines\?group=lisbon&q=lisbon-11$/)
  await page.reload()
  t.strictSame(await shownNames(page), lisbon.slice(109))
  t.strictSame(faults, [])
})

for (const [look, options] of Object.entries(LOOKS)) {
  t.test(`every screen passes axe-core, and fits: ${look}`, async (t) => {
    const { page, faults } = await openPage(browser, server.url, options)
    const press = (name) => page.getByRole('button', { name }).first().click()
    const follow = (name) => page.getByRole('link', { name, exact: true }).click()

    async function inspect(screen, awaited) {
      await page.getByText(awaited).first().waitFor()
      const folder = process.env.SCREENSHOT_DIR
      if (folder) {
        await page.screenshot({ path: join(folder, `${look}-${screen}.png`), caret: 'initial' })
      }
      const width = await page.evaluate('document.documentElement.scrollWidth')
      t.strictSame([await violationsOn(page), width <= options.viewport.width], [[], true], screen)
    }

    await page.goto(server.url)
    await inspect('sign-in', 'For admins')
    await press('Use an API key')
    await inspect('sign-in-key', 'Use a password')
    await press('Use a password')
    await signIn(page, ADMIN)
    await page.getByText('Break-in').waitFor()
    await inspect('overview', 'wrong password')
    await press('Add a machine')
    await inspect('add-machine', 'Make a password instead')
    await press('Make a password instead')
    await inspect('add-with-password', 'Agent id')
    await press('Cancel')
    await follow('Machines')
    await page.getByLabel('Select berlin-002').check()
    await inspect('machines', '1 selected')
    await press('Select all that match')
    await press(/^Ban$/)
    await inspect('ban', 'would stay the same')
    await page.keyboard.press('Escape')
    await press('More filters')
    await inspect('filters', 'Created since')
    await follow('berlin-006')
    await inspect('machine', 'wrong password')
    await follow('Join keys')
    await inspect('keys', 'Rollout at')
    await press(/^Revoke/)
    await page.getByRole('checkbox').check()
    await inspect('revoke', /Also ban the \d/)
    await press('Cancel')
    await press('Make a join key')
    await inspect('new-key', 'Name prefix')
    await press('Make the key')
    await inspect('join-line', 'Join command')
    await press('Done')
    await follow('API keys')
    await inspect('api-keys', 'image builder')
    await press(/^Revoke/)
    await inspect('revoke-api-key', 'stops working')
    await press('Cancel')
    await press('Make an API key')
    await page.getByLabel('Name').fill(look)
    await page.getByLabel('Role').selectOption('provisioner')
    await inspect('new-api-key', 'One on each line')
    await press('Make the key')
    await inspect('api-key', 'shown only now')
    await press('Done')
    await follow('Audit')
    await inspect('audit', 'still banned, by another ban')
    await follow('60 machines')
    await inspect('batch', 'Banned: 60 machines')
    t.strictSame(faults, [])
  })
}

t.test('names that look alike show their difference', async (t) => {
  for (const name of ['twin', 'twin\u200b', 'twin\u202e']) {
    await server.create({ 'user-name': name })
  }
  const { page, faults } = await openPage(browser, server.url)
  await page.goto(`${server.url}/console/#/machines?prefix=twin`)
  await signIn(page, ADMIN)
  const link = page.getByRole('link', { name: 'twin\\u200b' })
  await link.waitFor()
  t.strictSame(await shownNames(page), ['twin', 'twin\\u200b', 'twin\\u202e'])
  await link.click()
  await page.getByRole('heading', { name: 'twin\\u200b' }).waitFor()
  await page.getByRole('button', { name: 'Ban', exact: true }).waitFor()
  t.strictSame(faults, [])
})
