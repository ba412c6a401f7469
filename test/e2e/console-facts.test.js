// The console's search, audit trail and overview say only what is so.
import t from 'tap'
import { makeApiKey } from '../support/api-keys.js'
import { ADMIN } from '../support/client.js'
import { sql } from '../support/database.js'
import { times } from '../support/host.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser } from './browser.js'

const server = await startServer(t, { HOST: '127.0.0.1' })
const { page, faults } = await openPage(await startBrowser(t), server.url)
page.setDefaultTimeout(30_000)
await page.goto(`${server.url}/console/`)
await signIn(page, ADMIN)
await page.getByRole('heading', { name: 'Overview' }).waitFor()

const rows = page.locator('[aria-busy=false] tbody tr')
const open = (screen) => page.goto(`${server.url}/console/#/${screen}`)
const see = (text) => page.getByText(text).locator('visible=true').first().waitFor()
const type = (label, text) => page.getByLabel(label, { exact: true }).fill(text)
const add = (name, group) => server.create({ 'user-name': name, group })
const change = async (action, body) => (await server.admin('POST', `/fleet/${action}`, body)).body
const setSeen = (name, values) =>
  sql(server.database, `update fleet_auth_sightings set ${values} where user_name = '${name}'`)
const now = `'${new Date().toISOString()}'`

async function shows(...names) {
  await page.waitForFunction((wanted) => {
    const links = globalThis.document.querySelectorAll('[aria-busy=false] td .name')
    return [...links].map(({ textContent }) => textContent).join() === wanted
  }, names.join())
}

t.test('a search knows a group that is newer than the sign-in, in any case', async (t) => {
  for (const name of ['r1', 'r2', 'r3']) await add(name, 'Rome')
  await add('chrome-1', 'berlin')
  await setSeen('r2', `seen_at = ${now}, login_at = ${now}, login_address = '192.0.2.1'`)
  await open('machines?q=rome')
  await shows('r1', 'r2', 'r3')
  await type('Search', '192')
  await shows('r2')
  await page.getByRole('link', { name: 'Clear filters' }).click()
  await type('Group', ' Berlin ')
  await shows('chrome-1')
  await see('Group is berlin')
  t.match(page.url(), /\?group=Berlin$/)
})

t.test('an emptied last page does not say that nothing matches', async (t) => {
  const { key } = await server.joinKey({ group: 'hall', uses: 51 })
  await times(51, (index) => server.join(key, { 'user-name': `hall-${100 + index}` }))
  await open('machines?group=hall')
  await page.getByRole('link', { name: 'Next' }).click()
  await shows('hall-150')
  await change('delete', { where: { users: ['hall-150'] } })
  await page.reload()
  await see('Nothing is left on this page')
  t.equal(await page.getByText('No machine matches').count(), 0)
})

t.test('clones and versions are filters', async (t) => {
  await setSeen('r2', `agent_version = '0.4.0', agent_known_at = login_at, cloned_at = ${now}`)
  await open('machines')
  await page.getByLabel('Status').selectOption('Cloned')
  await shows('r2')
  await open('machines?group=Rome')
  await page.getByRole('button', { name: 'More filters' }).click()
  await type('Agent version', 'not:0.4.0 ')
  await shows('r1', 'r3')
  t.match(page.url(), /agent_version=not%3A0.4.0$/)
})

t.test('Audit tells a lifted ban from one in force, also under a filter', async (t) => {
  await change('ban', { where: { users: ['r1'] }, reason: 'stolen' })
  const { batch } = await change('ban', { where: { users: ['r3'] }, reason: 'mistake' })
  await change('ban', { where: { group: 'Rome', prefix: 'r1' }, reason: 'again' })
  await open('audit?action=user.ban')
  await rows.filter({ hasText: 'stolen' }).getByText('Still banned, by another ban').waitFor()
  const mistake = rows.filter({ hasText: 'mistake' })
  await mistake.getByRole('button', { name: 'Undo' }).waitFor()
  await change('unban', { where: { banned_in: batch } })
  await mistake.getByText('Lifted', { exact: true }).waitFor()
  t.equal(await mistake.getByRole('button').count(), 0)
})

t.test('Audit shows values, times, keys and trusts, and fits a phone', async (t) => {
  const deployer = await makeApiKey(server, 'admin', { name: 'deployer' })
  await deployer.on(server)('POST', '/fleet/update', {
    where: { users: ['chrome-1'] },
    set: { group: 'paris', scopes: ['a-rather-long-scope-with-no-space:write'] }
  })
  const trust = { issuer: 'https://127.0.0.1:1', audience: 'fleet', claims: { sub: 'job' } }
  t.equal((await server.admin('PUT', '/trust/ci', trust)).status, 201)
  await open('audit')
  await see('from berlin to paris')
  await see('from none to a-rather-long')
  await see('Trust ci')
  t.match(await rows.first().innerText(), /\d{4}.*\d:\d\d:\d\d/)

  await page.setViewportSize({ width: 360, height: 800 })
  t.equal(await page.evaluate('document.documentElement.scrollWidth'), 360)
  await page.setViewportSize({ width: 1200, height: 800 })

  await type('By', 'deployer ')
  await rows.nth(1).waitFor({ state: 'detached' })
  await rows.getByRole('link', { name: /^API key deployer/ }).click()
  await page.waitForURL(/actor=api-key%3Adeployer$/)
})

t.test('the overview credits the right ban, and hides nothing', async (t) => {
  await change('ban', { where: { users: ['hall-100'] } })
  await sql(server.database, "update fleet_auth_users set ban_by = 'ann' where name = 'hall-100'")
  await change('ban', { where: { group: 'hall' } })
  await add('hall-new', 'hall')
  await setSeen('r3', `refused_at = ${now}, refusal_reason = 'banned', refusal_address = '::1'`)
  await times(100, (index) => add(`shop-${index}`, `shop ${index}`))
  await open('overview')
  await see('49 of them by root')
  await see('with agent 0.4.0')
  await see('That leaves out 3 machines')
  t.match(await page.locator('.attention li').allInnerTexts(), {
    length: 2,
    0: /^hall is mostly banned\s+50 of 51 machines/,
    1: /^1 machine cloned\s+r2/
  })
  const live = page.locator('tbody tr', { has: page.locator('[data-tone=live]') })
  t.equal(await live.filter({ hasText: /hall|shop/ }).count(), 0, 'none of them has logged in')
  t.strictSame(faults, [])
})
