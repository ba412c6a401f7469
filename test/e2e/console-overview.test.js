// The console's overview, audit trail and keys, each by the job that an operator does there.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { names, show, summary } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser, violationsOn } from './browser.js'
import {
  BANNED_SITE,
  DEAD_SITE,
  makeUpFleet,
  SITE_BAN_REASON,
  STOLEN,
  STOLEN_REASON,
  STUCK
} from './made-up-fleet.js'

const VIEWER = { user: 'viewer', password: 'only ever looking' }

const viewersFile = join(scratchFolder(), 'viewers')
writeFileSync(viewersFile, `${VIEWER.user}:${VIEWER.password}\n`)
const settings = { HOST: '127.0.0.1', VIEWERS_FILE: viewersFile }
const server = await startServer(t, settings, { maxSockets: 16 })
await makeUpFleet(server)
const browser = await startBrowser(t)

async function open(t, screen, { url = server.url, who = ADMIN } = {}) {
  const { page, faults } = await openPage(browser, url)
  page.setDefaultTimeout(60_000)
  t.teardown(() => page.close())
  await page.goto(`${url}/console/#/${screen}`)
  await signIn(page, who)
  const dialog = page.getByRole('dialog')
  return {
    page,
    dialog,
    faults,
    rows: page.locator('[aria-busy=false] tbody tr'),
    see: (text) => page.getByText(text).first().waitFor(),
    follow: (name) => page.getByRole('link', { name }).first().click(),
    press: (name) => page.getByRole('button', { name }).click(),
    confirm: (name) => dialog.getByRole('button', { name, exact: true }).click(),
    focusIsOn: (control) => control.and(page.locator(':focus')).waitFor()
  }
}

const queryOf = async (link) => (await link.getAttribute('href')).split('?')[1]

t.test('trouble is the first thing on the overview, and leads to its machines', async (t) => {
  const { page, faults, see } = await open(t, 'overview')
  await see(SITE_BAN_REASON)
  await see('wrong password')
  t.equal(await page.locator('main h2').first().innerText(), 'Needs attention')
  const items = page.locator('.attention li')
  t.match(await items.allInnerTexts(), [
    /^reykjavik has gone silent\s+92 of 92 machines/,
    /^tallinn is banned\s+60 machines, 59 of them by root .*: Break-in at the depot$/,
    /^10 machines refused\s+\S+: wrong password, from 203\.0\.113\.9, \d+ min ago/,
    /^3 machines stuck on an ended token/
  ])
  const lists = []
  for (const link of await items.locator('> a').all()) {
    lists.push(await names(server, await queryOf(link)))
  }
  t.strictSame(
    lists.map(({ length }) => length),
    [92, 60, 10, 3]
  )
  t.strictSame(lists[3], STUCK)

  const groups = page.getByRole('table', { name: 'Groups' }).locator('tbody tr')
  const tones = (row) =>
    row.locator('.bar span').evaluateAll((parts) => parts.map(({ dataset }) => dataset.tone))
  t.match(await groups.allInnerTexts(), [`${DEAD_SITE} all silent`, `${BANNED_SITE} all banned`])
  t.strictSame([await tones(groups.nth(0)), await tones(groups.nth(1))], [['silent'], ['banned']])

  const card = page.getByRole('link', { name: /^Silent/ })
  t.equal(await card.locator('strong').innerText(), String((await summary(server)).silent))
  t.equal(await queryOf(card), 'active=true&unseen_for=1d')
  await card.click()
  await page.getByRole('button', { name: /^Select all/ }).waitFor()
  t.strictSame(faults, [])
})

t.test('500 machines that have only just joined are no trouble', async (t) => {
  const host = await startHost(t)
  const { key } = await host.joinKey({ group: 'depot', uses: 500 })
  for (let round = 0; round < 10; round++) await times(50, () => host.join(key))
  const { page, faults, see } = await open(t, 'overview', host)
  await see('500 seen or new')
  t.equal(
    await page
      .getByRole('link', { name: /^Silent/ })
      .locator('strong')
      .innerText(),
    '0'
  )
  t.notOk(await page.getByText('Needs attention').isVisible())
  t.equal(await page.locator('.trouble, .bar [data-tone=silent]').count(), 0)
  t.strictSame(faults, [])
})

t.test('a viewer opens a batch and filters the audit trail, and cannot undo', async (t) => {
  const { page, rows, faults, see, follow } = await open(t, 'audit', { who: VIEWER })
  await see(SITE_BAN_REASON)
  const undo = page.getByRole('button', { name: 'Undo' })
  t.equal(await undo.count(), 0)
  await follow('5 machines')
  await see('Banned: 5 machines')
  await see('berlin-047')
  t.strictSame([await rows.count(), await undo.count()], [5, 0])

  await follow('All changes')
  await page.getByLabel('Change', { exact: true }).selectOption('Join key revoked')
  await rows.getByText('Rollout at osaka').last().waitFor()
  t.equal(await rows.count(), 1)
  await page.getByLabel('By').fill('lisbon-004')
  await see('No change matches.')
  await page.getByLabel('Change', { exact: true }).selectOption('Any')
  await rows.getByText('Rollout at lisbon').waitFor()
  t.match(await rows.allInnerTexts(), { length: 1, 0: /Joined\s+lisbon-004/ })
  t.strictSame(faults, [])
})

t.test("a site's ban is one row, and its Undo leaves a stolen machine banned", async (t) => {
  const { page, rows, faults, see, press, confirm, focusIsOn } = await open(t, 'audit')
  const row = rows.filter({ hasText: SITE_BAN_REASON })
  await row.waitFor()
  t.match(await row.allInnerTexts(), { length: 1, 0: /Banned.*60 machines/s })
  await press('Undo the ban of 60 machines')
  await see('Unban 59 machines?')
  await confirm('Unban')
  await row.getByText('1 still banned, by another ban').waitFor()
  await focusIsOn(row.getByRole('link', { name: '60 machines' }))
  t.strictSame(await names(server, { group: BANNED_SITE, active: false }), [STOLEN])
  t.equal((await show(server, STOLEN)).ban.reason, STOLEN_REASON)

  await page.getByLabel('Machine', { exact: true }).fill('berlin-047')
  await rows.getByText('Rollout at berlin').waitFor()
  t.equal(await rows.getByRole('button').count(), 0, 'one row of a batch does not undo it all')
  t.strictSame(faults, [])
})

t.test('a machine is added by a key, which is revoked with a ban that is undone', async (t) => {
  const { page, dialog, rows, faults, see, follow, press, confirm, focusIsOn } = await open(
    t,
    'machines'
  )
  await press('Add a machine')
  await dialog.getByLabel('Note').fill('Kiosk in the lobby')
  await confirm('Make the key')
  const key = await dialog.getByRole('group', { name: 'The key alone' }).locator('code').innerText()
  await confirm('Done')
  await focusIsOn(page.getByRole('button', { name: 'Add a machine' }))
  const machine = (await server.join(key)).body
  const token = await server.token(machine)

  await follow('Join keys')
  await press(/^Revoke Kiosk in the lobby/)
  await dialog.getByText('Kiosk in the lobby').waitFor()
  await dialog.getByRole('checkbox').check()
  await dialog.getByLabel('Reason').fill('Pasted into a chat')
  await confirm('Revoke')
  await see('Revoked the key, and banned 1 machine.')
  t.strictSame(await server.statuses(token), [401])
  t.equal((await show(server, machine.user)).ban.reason, 'Pasted into a chat')
  t.strictSame(await violationsOn(page), [])
  await press('Undo')
  await confirm('Unban')
  await see('Unbanned 1 machine.')
  await focusIsOn(page.locator('main').locator('a, button'))
  t.strictSame([(await server.login(machine)).status, (await server.join(key)).status], [200, 401])

  await follow('Audit')
  await rows.filter({ hasText: 'Joined' }).getByText('Kiosk in the lobby').waitFor()
  await follow(machine.user)
  await page.locator('.facts').getByText('Kiosk in the lobby').waitFor()
  t.strictSame(faults, [])
})

t.test('the focus finds a control where the opener of a dialog is gone', async (t) => {
  await server.joinKey({ note: 'Never used' })
  const { page, rows, faults, follow, press, confirm, focusIsOn } = await open(t, 'keys?new=true')
  await confirm('Cancel')
  await focusIsOn(page.getByRole('button', { name: 'Make a join key' }))
  await press(/^Revoke Never used/)
  await confirm('Revoke')
  await focusIsOn(rows.filter({ hasText: 'Never used' }).getByRole('link', { name: '0 of 1' }))

  await server.admin('POST', '/api-key', { name: 'old dashboard', role: 'viewer' })
  await follow('API keys')
  await press(/^Revoke old dashboard/)
  await confirm('Revoke')
  await focusIsOn(page.getByRole('button', { name: 'Make an API key' }))
  await follow('Audit')
  await rows.filter({ hasText: 'API key revoked' }).getByText('old dashboard').last().waitFor()
  t.strictSame(faults, [])
})
