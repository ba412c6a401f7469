import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ADMIN } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { actions, names, show } from '../support/fleet.js'
import { startHost } from '../support/host.js'
import { startServer } from '../support/server.js'
import { openPage, signIn, startBrowser } from './browser.js'
import { startProxy } from './recipes.js'
import { succeed } from './support.js'

const MARKUP = '<img src=x onerror=alert(1)>'
const VIEWER = { user: 'vïewer', password: 'only lööking €' }

const browser = await startBrowser(t)

async function openConsole(t, url, who = ADMIN) {
  const permissions = ['clipboard-read', 'clipboard-write']
  const { page, faults } = await openPage(browser, url, { permissions })
  t.teardown(() => page.close())
  const dialog = page.getByRole('dialog')
  await page.goto(`${url}/console`)
  await signIn(page, who)
  return {
    page,
    dialog,
    faults,
    see: (text) => page.getByText(text).first().waitFor(),
    follow: (name) => page.getByRole('link', { name, exact: true }).first().click(),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
    confirm: (name) => dialog.getByRole('button', { name, exact: true }).click(),
    secret: (name) => dialog.getByRole('group', { name }).locator('code').innerText()
  }
}

/** `joinBy` is given the line that the console shows, and resolves to a machine's credentials. */
async function joinAndBan(t, api, url, joinBy, { unattendedLines = 2 } = {}) {
  const { page, dialog, faults, see, follow, press, confirm } = await openConsole(t, url)
  await see('No machines yet')
  await follow('Make a join key')
  await dialog.getByLabel('Group').fill('depot')
  await confirm('Make the key')
  await dialog.getByRole('group', { name: 'Join command' }).getByRole('button').click()
  await see('Copied')
  const line = await page.evaluate('navigator.clipboard.readText()')
  t.equal(await dialog.getByText(/ JOIN_KEY=fajk_/).count(), unattendedLines)
  await confirm('Done')
  await follow('Overview')
  await see('No machines yet')

  const machine = await joinBy(line)
  const token = await api.token(machine)
  const bystander = await api.create({ group: 'other' })
  // The page notices by itself.
  await page.getByRole('link', { name: 'In the last hour 1' }).waitFor()
  await follow('depot')
  await page.getByRole('row', { name: new RegExp(`${machine.user}.*just now 127`) }).waitFor()
  await press('Select all that match')
  await press('Ban')
  await see('Ban 1 machine?')
  t.strictSame(await api.statuses(token), [200], 'the count is a dry run')
  await confirm('Ban')
  await see('Banned 1 machine.')
  t.strictSame(await api.statuses(token, await api.token(bystander)), [401, 200])

  const { cookies, origins } = await page.context().storageState({ indexedDB: true })
  t.strictSame([origins, await page.evaluate('sessionStorage.length')], [[], 0])
  t.strictSame([cookies.length, await page.evaluate('document.cookie')], [1, ''])
  t.notMatch(decodeURIComponent(cookies[0].value), ADMIN.password)
  t.strictSame(faults, [])
}

async function paste(line, env) {
  return JSON.parse(await succeed('sh', ['-c', line], { cwd: scratchFolder(), env }))
}

t.test('an admin makes a key, sees a machine join and be seen, and bans its group', async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  await joinAndBan(t, server, server.url, paste)
})

t.test('the same behind a proxy that strips a prefix', async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1', TRUST_PROXY: '127.0.0.1' })
  const { auth } = await startProxy(t, 'nginx', server)
  await joinAndBan(t, auth, auth.url, (line) => {
    t.match(line, `${auth.url}/join`)
    return paste(line, { CURL_CA_BUNDLE: server.certFile })
  })
})

t.test('the same in a host, under a prefix', async (t) => {
  const host = await startHost(t, { prefix: '/a/b' })
  await joinAndBan(t, host, host.url, paste, { unattendedLines: 0 })
})

const viewersFile = join(scratchFolder(), 'viewers')
writeFileSync(viewersFile, `${VIEWER.user}:${VIEWER.password}\n`)
const server = await startServer(t, { HOST: '127.0.0.1', VIEWERS_FILE: viewersFile })

t.test(
  'one machine is added, rotated, changed, banned and deleted, and its name stays text',
  async (t) => {
    const { page, dialog, faults, see, follow, press, confirm, secret } = await openConsole(
      t,
      server.url
    )
    const user = `${MARKUP}/#?%`
    await follow('Machines')
    await press('Add a machine')
    await press('Make a password instead')
    await dialog.getByLabel('Name').fill('a:b')
    await confirm('Add')
    await see('must not contain a colon')
    await dialog.getByLabel('Name').fill(user)
    await confirm('Add')
    const first = await secret('Password')
    await confirm('Done')
    await follow(user)
    await page.getByRole('heading', { name: user }).waitFor()
    t.notMatch(await page.content(), first, 'the password is shown once')
    t.equal((await server.login({ user, password: first })).status, 200)

    await press('Rotate password')
    await confirm('Rotate')
    const logins = [first, await secret('Password')].map((password) =>
      server.login({ user, password })
    )
    t.strictSame(
      (await Promise.all(logins)).map(({ status }) => status),
      [401, 200]
    )
    await confirm('Done')

    await press('Edit')
    await dialog.getByLabel('Group', { exact: true }).fill(MARKUP)
    await confirm('Continue')
    await confirm('Change')
    await see('Group changed')
    t.equal((await show(server, user)).group, MARKUP)
    for (const action of ['End tokens', 'Ban', 'Unban', 'Delete']) {
      await press(action)
      await confirm(action)
      await dialog.waitFor({ state: 'detached' })
    }
    await see('There is no machine of this name')
    const done = ['create', 'password', 'group', 'end_tokens', 'ban', 'unban', 'delete']
    t.strictSame(
      await actions(server, user),
      done.map((action) => `user.${action}`)
    )
    t.strictSame(faults, [])
  }
)

t.test('by keyboard, an action on a selection touches only that', async (t) => {
  for (const name of ['k1', 'k2']) await server.create({ 'user-name': name })
  const { page, faults, see, follow } = await openConsole(t, server.url)
  const focused = () =>
    page.evaluate('document.activeElement.ariaLabel ?? document.activeElement.innerText')
  async function tabTo(name, key = 'Tab') {
    for (let step = 0; (await focused()) !== name; step++) {
      if (step > 30) throw new Error(`${name} cannot be reached`)
      await page.keyboard.press(key)
    }
  }

  await follow('Machines')
  await see('k2')
  await tabTo('Select k2')
  await page.keyboard.press('Space')
  await tabTo('Delete', 'Shift+Tab')
  await page.keyboard.press('Enter')
  await see('Delete 1 machine?')
  t.equal(await focused(), 'Cancel', 'a second Enter does no harm')
  await page.keyboard.press('Escape')
  await page.getByRole('dialog').waitFor({ state: 'detached' })
  await page.keyboard.press('Enter')
  await see('Delete 1 machine?')
  await tabTo('Delete')
  await page.keyboard.press('Enter')
  await see('Deleted 1 machine.')
  t.strictSame([await names(server, { prefix: 'k' }), faults], [['k1'], []])
})

t.test('a key is revoked without its machines, or with them', async (t) => {
  const { key, id } = await server.joinKey({ uses: 5 })
  const token = await server.token((await server.join(key)).body)
  const { dialog, faults, see, follow, press, confirm } = await openConsole(t, server.url)
  await follow('Join keys')
  await see('1 of 5')
  await press(`Revoke Key for any machine, ${id}`)
  await see('Also ban the 1 machine')
  await confirm('Revoke')
  await see('Revoked the key.')
  t.strictSame([(await server.join(key)).status, await server.statuses(token)], [401, [200]])
  await press(`Ban the machines of Key for any machine, ${id}`)
  await confirm('Ban')
  await see('Banned 1 machine.')
  t.strictSame(await server.statuses(token), [401])

  const leaked = await server.joinKey()
  const stranger = await server.token((await server.join(leaked.key)).body)
  await press(`Revoke Key for any machine, ${leaked.id}`)
  await dialog.getByRole('checkbox').check()
  await confirm('Revoke')
  await see('Revoked the key, and banned 1 machine.')
  t.strictSame([await server.statuses(stranger), faults], [[401], []])
})

t.test('a wrong password shows the message, and not the box of the browser', async (t) => {
  const { page } = await openPage(browser, server.url)
  const devTools = await page.context().newCDPSession(page)
  let boxes = 0
  await devTools.send('Fetch.enable', { handleAuthRequests: true })
  devTools.on('Fetch.requestPaused', ({ requestId }) =>
    devTools.send('Fetch.continueRequest', { requestId })
  )
  devTools.on('Fetch.authRequired', ({ requestId }) => {
    boxes++
    const authChallengeResponse = { response: 'CancelAuth' }
    return devTools.send('Fetch.continueWithAuth', { requestId, authChallengeResponse })
  })
  await page.goto(server.url)
  await signIn(page, { ...ADMIN, password: 'wrong horse' })
  t.equal(
    await page.getByRole('alert').innerText(),
    'The name and password are not those of an admin.'
  )
  t.equal(boxes, 0)
  await page.evaluate("fetch('../fleet')")
  t.equal(boxes, 1, 'a plain fetch would bring it up')
})

t.test('a viewer sees everything as text and no action, until it is removed', async (t) => {
  const { key } = await server.joinKey({ group: MARKUP, note: MARKUP })
  await server.join(key, { 'user-name': MARKUP })
  const { page, faults, see, follow } = await openConsole(t, server.url, VIEWER)
  for (const link of ['Overview', 'Join keys', 'Audit', 'Machines', MARKUP]) {
    await follow(link)
    await page.getByRole('heading', { name: link, exact: true }).waitFor()
    await page.locator('table').waitFor()
    await page.locator('main').getByText(MARKUP).filter({ visible: true }).first().waitFor()
    const controls = await page
      .locator('main')
      .locator('button, [type=checkbox], img')
      .allInnerTexts()
    t.strictSame(controls, link === 'Machines' ? ['More filters'] : [], link)
  }
  writeFileSync(viewersFile, '')
  server.run.child.kill('SIGHUP')
  await see('Your session has ended.')
  t.strictSame([await page.getByRole('table').count(), faults], [0, []])
})

t.test('an outage is told, and what was shown stays', async (t) => {
  const { page, see, follow } = await openConsole(t, server.url)
  await follow('Machines')
  await see('k1')
  await server.stop()
  t.equal(await page.getByRole('alert').innerText(), 'The server did not answer.')
  t.ok(await page.getByRole('link', { name: 'k1' }).isVisible())
})
