import { join } from 'node:path'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { names, show } from '../support/fleet.js'
import { times } from '../support/host.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser, violationsOn } from './browser.js'
import {
  BANNED_SITE,
  DEAD_SITE,
  makeUpFleet,
  STOLEN,
  STOLEN_REASON,
  STUCK
} from './made-up-fleet.js'

const WIDE = { width: 1200, height: 800 }
const LOOKS = {
  wide: [WIDE, 'light'],
  dark: [WIDE, 'dark'],
  narrow: [{ width: 360, height: 740 }, 'light']
}

const server = await startServer(t, { HOST: '127.0.0.1' }, { maxSockets: 16 })
await makeUpFleet(server)
const { page, faults } = await openPage(await startBrowser(t), server.url)
page.setDefaultTimeout(60_000)
await page.goto(server.url)
await signIn(page, ADMIN)
await page.getByRole('button', { name: 'Sign out' }).waitFor()

const dialog = page.getByRole('dialog')
const see = (text) => page.getByText(text).first().waitFor()
const link = (name) => page.getByRole('link', { name, exact: true })
const button = (name) => page.getByRole('button', { name, exact: true })
const press = (name) => button(name).click()
const box = (name) => page.getByLabel(`Select ${name}`, { exact: true })
const field = (name) => dialog.getByLabel(name, { exact: true })
const action = (name) => dialog.getByRole('button', { name, exact: true })
const listed = () => dialog.getByRole('listitem').allInnerTexts()
const counts = (text) => page.locator('.toolbar').getByText(text, { exact: true }).waitFor()
const statusOf = (name) => page.getByRole('row', { name }).getByRole('cell').nth(3).innerText()
const chooseStatus = (status) => page.getByLabel('Status').selectOption(status)

async function open(place) {
  await page.goto('about:blank')
  await page.goto(`${server.url}/console/#/${place}`)
}

async function confirm(name) {
  await action(name).click()
  await dialog.waitFor({ state: 'detached' })
}

async function shows(expected) {
  const isShown = (wanted) => {
    const rows = document.querySelectorAll('[aria-busy=false] tbody .name')
    return [...rows].map((row) => row.textContent).join() === wanted
  }
  await page.waitForFunction(isShown, expected.slice(0, 50).join())
}

/** axe-core is slow, so it sees only the usual look. Pictures are taken of each. */
async function inspect(t, screen) {
  t.strictSame(await violationsOn(page), [], screen)
  const folder = process.env.SCREENSHOT_DIR
  for (const [look, [viewport, colorScheme]] of Object.entries(LOOKS)) {
    await page.setViewportSize(viewport)
    await page.emulateMedia({ colorScheme })
    if (folder) {
      await page.screenshot({ path: join(folder, `${look}-${screen}.png`), caret: 'initial' })
    }
    const width = await page.evaluate('document.documentElement.scrollWidth')
    t.ok(width <= viewport.width, `${screen} fits: ${look}`)
  }
  await page.setViewportSize(WIDE)
}

t.test('one box finds a part of a name, a group and the start of an address', async (t) => {
  await server.create({ 'user-name': 'hall-Sensor-12', group: 'berlin' })
  await server.create({ 'user-name': 'spare-from-berlin' })
  await open('machines')
  const search = (text) => page.getByLabel('Search', { exact: true }).fill(text)
  await search('sensor-12')
  await shows(['hall-Sensor-12'])
  await search('Berlin')
  await counts('641 machines')
  await inspect(t, 'search')
  await link('Name contains Berlin').click()
  await shows(await names(server, { prefix: 'berlin' }))
  await page.locator('[aria-current=true]', { hasText: 'Name contains' }).waitFor()
  await search('FROM-ber')
  await shows(['spare-from-berlin'])
  await search('10.2.')
  await counts('118 machines')
  t.equal(await button('Select all that match').count(), 0, 'a change cannot go by an address')
})

t.test('columns sort, and the count does not hold up the list', async (t) => {
  let release
  const held = new Promise((resolve) => (release = resolve))
  await page.route(/count=true/, (route) => held.then(() => route.continue()))
  await open('machines?group=osaka')
  await shows(await names(server, { group: 'osaka' }))
  await counts('Counting…')
  release()
  await counts('486 machines')
  await page.unrouteAll({ behavior: 'wait' })
  for (const [title, sort] of [
    ['Name', '-name'],
    ['Last seen', '-last_seen'],
    ['Last seen', 'last_seen'],
    ['Created', '-created']
  ]) {
    await link(title).click()
    await shows(await names(server, { group: 'osaka', sort }))
    const direction = await page
      .getByRole('columnheader', { name: title })
      .getAttribute('aria-sort')
    t.equal(direction, sort.startsWith('-') ? 'descending' : 'ascending')
  }
})

t.test('a range is selected, and lasts through pages, which lead back', async (t) => {
  await open('machines?group=lisbon')
  await box('lisbon-002').click()
  await box('lisbon-005').click({ modifiers: ['Shift'] })
  await link('Next').click()
  await box('lisbon-060').click()
  await see('4 not on this page')
  await inspect(t, 'selection')
  await press('End tokens')
  await see('End the tokens of 5 machines?')
  t.strictSame(
    await listed(),
    ['002', '003', '004', '005', '060'].map((end) => `lisbon-${end}`)
  )
  await confirm('Cancel')
  await link('Next').click()
  await see('lisbon-101')
  await page.reload()
  await see('Page 3')
  await link('Previous').click()
  await box('lisbon-060').click()
  await chooseStatus('Silent')
  await counts('4 machines')
  t.equal(await button('Ban').count(), 0, 'another filter ends the selection')
})

t.test('statuses are told apart, and the silent can all be selected', async (t) => {
  await open('machines')
  await chooseStatus('Silent')
  const silent = await names(server, { active: true, unseen_for: '1d' })
  await counts(`${silent.length} machines`)
  await press('Select all that match')
  await press('Ban')
  await see(`Ban ${silent.length} machines?`)
  await confirm('Cancel')

  for (const [status, filter] of [
    ['Stuck', { ended_token_in_use: true }],
    ['Live', { active: true, seen: 'hour,day' }],
    ['Refused', { refused: true }]
  ]) {
    await chooseStatus(status)
    await shows(await names(server, filter))
    t.equal(await button('Select all that match').count(), 0, status)
  }
  t.match(await statusOf('berlin-006'), /^Refused\s+wrong password, from 203.0.113.9, \d+ min ago/)
  t.match(await statusOf(STOLEN), /banned, from 203.0.113.9, \d+ min ago/)
  await inspect(t, 'refused')

  for (const [name, status] of [
    ['nairobi-002', /^Live$/],
    ['test-bench-014', /^New$/],
    [`${DEAD_SITE}-001`, /^Silent for 24 days$/],
    [STUCK[0], /^Stuck/],
    [STOLEN, new RegExp(`^Banned\\s+${STOLEN_REASON}`)]
  ]) {
    await page.getByLabel('Search', { exact: true }).fill(name)
    await page.waitForURL(new RegExp(name))
    await chooseStatus('Any')
    t.match(await statusOf(name), status)
  }
})

t.test('a ban has a reason and warns of keys, and its Undo spares an earlier ban', async (t) => {
  await server.admin('POST', '/fleet/ban', { where: { users: ['nairobi-009'] }, reason: 'Theft' })
  await open('machines?q=Nairobi')
  await press('Select all that match')
  await press('Ban')
  await see('Ban 232 machines?')
  await see('1 join key can still let new machines into this group')
  t.notOk((await listed()).includes('nairobi-009'), 'only those that change are named')
  await field('Reason').fill('Flooded <b>')
  await inspect(t, 'ban')
  await confirm('Ban')
  await see('Banned 232 machines.')
  await link('nairobi-001').click()
  await page.getByRole('heading', { name: new RegExp(`^Banned .+ by ${ADMIN.user}$`) }).waitFor()
  await page.locator('.trouble').getByText('Flooded <b>').waitFor()
  await inspect(t, 'banned')
  await link('All machines in this ban').click()
  await counts('232 machines')
  await press('Undo')
  await see('Unban 232 machines?')
  await confirm('Unban')
  await see('No machine matches.')
  t.strictSame(await names(server, { group: 'nairobi', active: false }), ['nairobi-009'])
})

t.test('a ban whose reply was lost is repeated, and can still be undone', async (t) => {
  await open('machine?name=osaka-100')
  await press('Ban')
  await see('Ban 1 machine?')
  await page.route(/fleet\/ban$/, async (route) => {
    if (route.request().postDataJSON().dry_run) return route.continue()
    await route.fetch()
    return route.abort()
  })
  await action('Ban').click()
  await see('The change may or may not have been made.')
  await page.unrouteAll({ behavior: 'wait' })
  t.equal((await show(server, 'osaka-100')).active, false)
  await confirm('Ban')
  await press('Undo')
  await confirm('Unban')
  t.equal((await show(server, 'osaka-100')).active, true)
  t.match(faults.pop(), 'ERR_FAILED')
})

t.test('an unban shows which bans it lifts', async (t) => {
  await open(`machines?group=${BANNED_SITE}`)
  await press('Select all that match')
  await press('Unban')
  await see('This lifts every ban on them')
  const theft = dialog.locator('.stack', { hasText: STOLEN_REASON }).getByRole('listitem')
  t.equal(await theft.innerText(), STOLEN)
  await inspect(t, 'unban')
})

t.test('an edit starts from the present values, and can keep the tokens', async (t) => {
  const machine = await server.create({ 'user-name': 'edited', group: 'old', scopes: ['a', 'b'] })
  const token = await server.token(machine)
  const access = async () => {
    const { group, scopes } = await show(server, 'edited')
    return [group, scopes, ...(await server.statuses(token))]
  }
  await open('machine?name=edited')
  await press('Edit')
  t.strictSame(
    [await field('Group').inputValue(), await field('Scopes').inputValue()],
    ['old', 'a b']
  )
  await inspect(t, 'edit')
  await field('Scopes').fill('')
  await action('Continue').click()
  await see('Nothing would change.')
  await field('Group').fill('new')
  await action('Continue').click()
  await see('Group: old → new')
  await see('such as Prometheus, is refused')
  await inspect(t, 'change')
  await field('Keep the tokens').check()
  await confirm('Change')
  t.strictSame(await access(), ['new', ['a', 'b'], 200])

  await press('Edit')
  await field('Remove the scopes').check()
  await action('Continue').click()
  await see('Scopes: a b → (none)')
  await field('Keep the tokens').check()
  await see('loses its tokens all the same')
  await confirm('Change')
  t.strictSame(await access(), ['new', [], 401])
})

t.test(
  'many are deleted only with their number typed, also more than a request holds',
  async (t) => {
    const { key } = await server.joinKey({ uses: 100, group: 'doomed' })
    await times(100, (index) => server.join(key, { 'user-name': `${'界'.repeat(60)}${index}` }))
    await open('machines?group=doomed')
    await box('this page').click()
    await link('Next').click()
    await see('50 not on this page')
    await box('this page').click()
    await press('Delete')
    await field('Type 100 to confirm').fill('10')
    t.equal(await action('Delete').getAttribute('aria-disabled'), 'true')
    await page.keyboard.press('Enter')
    await inspect(t, 'delete')
    t.equal((await names(server, { group: 'doomed' })).length, 100)
    await field('Type 100 to confirm').fill('100')
    await confirm('Delete')
    await see('Deleted 100 machines.')
    t.strictSame(await names(server, { group: 'doomed' }), [])
  }
)

t.test('the page had no fault meanwhile', async (t) => t.strictSame(faults, []))
