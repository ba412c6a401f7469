import { join } from 'node:path'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { names, show } from '../support/fleet.js'
import { times } from '../support/host.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser } from './browser.js'

const WIDE = { width: 1200, height: 800 }
const LOOKS = {
  dark: [WIDE, 'dark'],
  narrow: [{ width: 360, height: 740 }, 'light'],
  wide: [WIDE, 'light']
}

const server = await startServer(t, { HOST: '127.0.0.1' }, { maxSockets: 16 })
const { key } = await server.joinKey({ uses: 100, group: 'hall' })
await times(100, (index) => server.join(key, { 'user-name': `hall-${100 + index}` }))
const copied = await server.create({ 'user-name': 'copied' })
for (const digit of '121') {
  const instance = `instance=${digit.repeat(16)}`
  await server.login(copied, {
    headers: { 'user-agent': 'fleet-agent/0.4.0', 'fleet-agent': instance }
  })
}
const { page, faults } = await openPage(await startBrowser(t), server.url)
page.setDefaultTimeout(15_000)
await page.goto(server.url)
await signIn(page, ADMIN)
await page.getByRole('button', { name: 'Sign out' }).waitFor()

const dialog = page.getByRole('dialog')
const see = (text) => page.getByText(text).first().waitFor()
const press = (name) => page.getByRole('button', { name, exact: true }).click()
const box = (name) => page.getByLabel(`Select ${name}`, { exact: true })
const field = (name) => dialog.getByLabel(name, { exact: true })
const action = (name) => dialog.getByRole('button', { name, exact: true })
const create = (name, fields) => server.create({ 'user-name': name, ...fields })
const focused = () => page.evaluate('document.activeElement.textContent')

async function open(place) {
  await page.goto('about:blank')
  await page.goto(`${server.url}/console/#/${place}`)
}

async function confirm(name) {
  await action(name).click()
  await dialog.waitFor({ state: 'detached' })
}

async function picture(screen) {
  const folder = process.env.SCREENSHOT_DIR
  for (const [look, [viewport, colorScheme]] of folder ? Object.entries(LOOKS) : []) {
    await page.setViewportSize(viewport)
    await page.emulateMedia({ colorScheme })
    await page.screenshot({ path: join(folder, `${look}-${screen}.png`), caret: 'initial' })
  }
}

t.test('a ban of ticked machines keeps an earlier one, also after Undo', async (t) => {
  for (const name of ['site-1', 'site-2']) await create(name, { group: 'site' })
  await server.admin('POST', '/fleet/ban', { where: { users: ['site-2'] }, reason: 'stolen' })
  const { ban } = await show(server, 'site-2')
  await open('machines?group=site')
  await box('this page').click()
  await press('Ban')
  await see('1 would stay the same')
  await field('Reason').fill('flood')
  await picture('ban-again')
  await confirm('Ban')
  await see('Banned 1 machine.')
  t.equal((await show(server, 'site-1')).ban.reason, 'flood')
  const { body: rows } = await server.admin('GET', '/audit?fold=true&limit=1')
  t.match(rows, [{ reason: 'flood', count: 2 }])
  await press('Undo')
  await see('Unban 1 machine?')
  await confirm('Unban')
  t.strictSame(await names(server, { group: 'site', active: false }), ['site-2'])
  t.strictSame((await show(server, 'site-2')).ban, { ...ban, batch: null })
})

t.test('a rotation after a lost reply asks before it ends the password grace', async (t) => {
  const machine = await create('rotated')
  await open('machine?name=rotated')
  await press('Rotate password')
  await field('The old password').selectOption('3600')
  await page.route(/password$/, (route) => route.fetch().then(() => route.abort()))
  await action('Rotate').click()
  await dialog.getByRole('alert').waitFor()
  t.match(faults.pop(), 'ERR_FAILED')
  await page.unrouteAll({ behavior: 'wait' })
  await action('Rotate').dispatchEvent('click')
  await see('Rotating again ends it at once')
  t.equal(await action('Rotate').getAttribute('aria-disabled'), 'true')
  t.strictSame(await server.statuses(await server.token(machine)), [200])
  await see('Password grace ends')
  await picture('rotate-again')
  await field('End that password now').check()
  await action('Rotate').click()
  await confirm('Done')
  t.equal((await server.login(machine)).status, 401)
})

t.test('no more are deleted than the number that was typed', async (t) => {
  await times(3, (index) => create(`few-${index}`, { group: 'few' }))
  await open('machines?group=few')
  await press('Select all that match')
  await press('Delete')
  await field('Type 3 to confirm').fill('3')
  const joinMeanwhile = async (route) => {
    const isReal = !route.request().postDataJSON().dry_run
    if (isReal) await times(2, (index) => create(`late-${index}`, { group: 'few' }))
    await route.continue()
  }
  await page.route(/fleet\/delete$/, joinMeanwhile)
  await action('Delete').click()
  await see('none was deleted')
  await see('Delete 5 machines?')
  await page.unrouteAll({ behavior: 'wait' })
  t.equal((await names(server, { group: 'few' })).length, 5)
})

t.test('a ticked machine that has left the list is named, and not deleted', async (t) => {
  for (const name of ['spare-1', 'spare-2']) await create(name, { group: 'spare' })
  await open('machines?group=spare')
  await box('this page').click()
  await server.admin('POST', '/fleet/update', {
    where: { users: ['spare-2'] },
    set: { group: 'used' }
  })
  await press('Delete')
  await see('1 ticked machine left this list, and will not be deleted: spare-2')
  await see('Delete 1 machine?')
  await picture('delete-spared')
  await confirm('Delete')
  t.strictSame(await names(server, { prefix: 'spare-' }), ['spare-2'])
})

t.test('all but one are selected, also on other pages', async (t) => {
  await open('machines?group=hall')
  await press('Select all that match')
  await box('hall-101').click()
  await see('99 selected')
  await press('Ban')
  await see('Ban 99 machines?')
  await confirm('Ban')
  t.strictSame(await names(server, { group: 'hall', active: true }), ['hall-101'])
})

t.test('scopes are added and removed where they differ', async (t) => {
  await create('mixed-1', { group: 'mixed', scopes: ['a', 'old'] })
  await create('mixed-2', { group: 'mixed', scopes: ['b'] })
  await open('machines?group=mixed')
  await box('this page').click()
  await press('Edit')
  await field('Scopes to add').fill('new')
  await field('Scopes to remove').fill('old')
  await field('Scopes').fill('x')
  await action('Continue').click()
  await see('Either add and remove scopes, or replace them all.')
  await picture('edit-mixed')
  await field('Scopes').fill('')
  await action('Continue').click()
  await see('Scopes: a old → a new')
  await confirm('Change')
  t.strictSame((await show(server, 'mixed-1')).scopes, ['a', 'new'])
  t.strictSame((await show(server, 'mixed-2')).scopes, ['b', 'new'])
})

t.test('Back finds the list as it was, and the keyboard finds the actions', async (t) => {
  await open('machines?group=hall')
  await box('hall-140').click()
  await page.getByRole('link', { name: 'hall-141' }).focus()
  const top = await page.evaluate('scrollY')
  t.ok(top > 0)
  await page.keyboard.press('Enter')
  await see('History')
  await page.goBack()
  await see('1 selected')
  t.strictSame([await page.evaluate('scrollY'), await focused()], [top, 'hall-141'])

  await box('hall-140').focus()
  await page.keyboard.press('Tab')
  await picture('skip')
  await page.keyboard.press('Enter')
  t.equal(await focused(), 'Ban')

  await page.evaluate('scrollTo(0, 900)')
  const { y: rowTop } = await box('hall-120').boundingBox()
  await page.evaluate(`scrollBy(0, ${rowTop - 10})`)
  await box('hall-120').focus()
  const toolbar = await page.locator('.toolbar').boundingBox()
  t.ok(
    (await box('hall-120').boundingBox()).y >= toolbar.y + toolbar.height,
    'clear of the toolbar'
  )
})

t.test("a machine shows its agent's version, that it is cloned, and its dates", async (t) => {
  await open('machines?prefix=copied')
  await page.getByRole('row', { name: /cloned.*0\.4\.0/ }).waitFor()
  await picture('cloned-row')
  await page.getByRole('link', { name: 'copied', exact: true }).click()
  await see('It seems to be cloned')
  const facts = await page.locator('.facts').innerText()
  t.match(facts, /Agent version\s+0\.4\.0/)
  t.match(facts, /Created[^]+\d:\d\d[^]+Joined with/)
  await picture('cloned')
})

t.test('the page had no fault meanwhile', async (t) => t.strictSame(faults, []))
