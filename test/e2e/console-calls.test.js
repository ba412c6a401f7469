// The console when calls hang or fail, on two replicas that nginx takes in turn.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { selfSignedPair } from '../support/certificates.js'
import { ADMIN, basic } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { guideBlock } from '../support/guides.js'
import { eventually } from '../support/host.js'
import { startCluster } from '../support/postgres.js'
import { freePort, startServer } from '../support/server.js'
import { openPage, signIn, startBrowser } from './browser.js'
import { PROXIES } from './recipes.js'

const [cluster, browser] = await Promise.all([startCluster(), startBrowser(t)])
t.teardown(() => cluster.stop('immediate'))
const env = { HOST: '127.0.0.1', TLS: 'off', TRUST_PROXY: '127.0.0.1', DATABASE_URL: cluster.url }
const replicas = await Promise.all([startServer(t, env), startServer(t, env)])
const [one, two] = replicas

const folder = scratchFolder()
const { cert, key } = await selfSignedPair('localhost')
writeFileSync(join(folder, 'cert.pem'), cert)
writeFileSync(join(folder, 'key.pem'), key)
const port = await freePort()
const settings = guideBlock('running-replicas', 'nginx')
  .replaceAll('10.0.0.1:4003', `127.0.0.1:${one.port}`)
  .replaceAll('10.0.0.2:4003', `127.0.0.1:${two.port}`)
  .replaceAll('/etc/fleet-auth', folder)
  .replace('listen 4003', 'add_header X-Replica $upstream_addr always; listen 8443')
await PROXIES.nginx.run(t, settings, folder, port)
const url = `https://127.0.0.1:${port}`

const machine = (await one.admin('POST', '/user', { 'user-name': 'node-1', group: 'rome' })).body
const { page } = await openPage(browser, url)
await page.clock.install()
const dialog = page.getByRole('dialog')
const button = (name, within = page) => within.getByRole('button', { name, exact: true })
const see = (text, within = page) => within.getByText(text).first().waitFor()
const open = (screen) => page.goto(`${url}/console/#/${screen}`)
const onEach = (ask) => Promise.all(replicas.map(async (replica) => (await ask(replica)).status))
const signal = (name) => replicas.forEach(({ run }) => run.child.kill(name))
const unavailable = (route) => route.fulfill({ status: 503, body: 'Unavailable' })
t.afterEach(() => signal('SIGCONT'))

/** Once a matching call is under way, lets its deadline pass. */
async function outwait(path, begin) {
  await Promise.all([page.waitForRequest(path), begin()])
  await page.clock.fastForward(31_000)
}

t.test('sign in, ban, undo and sign out, with calls that alternate', async (t) => {
  const answerers = new Set()
  page.on('response', (reply) => {
    if (reply.url().includes('/fleet/')) answerers.add(reply.headers()['x-replica'])
  })
  const { token } = (await two.login(machine)).body
  const verify = (replica) => replica.call('GET', '/verify', { auth: `Bearer ${token}` })
  t.strictSame(await onEach(verify), [200, 200])

  await open('machine?name=node-1')
  await signIn(page, ADMIN)
  await button('Ban').click()
  await see('Ban 1 machine?')
  await button('Ban', dialog).click()
  await see('Banned 1 machine.')
  t.strictSame(await onEach(verify), [401, 401])
  await button('Undo', page.getByRole('status')).click()
  await see('Unban 1 machine?')
  await button('Unban', dialog).click()
  await see('Unbanned 1 machine.')
  t.strictSame(await onEach((replica) => replica.login(machine)), [200, 200])
  t.equal(answerers.size, 2)

  const [{ name, value }] = await page.context().cookies()
  const headers = { cookie: `${name}=${value}`, 'x-fleet-auth-console': port }
  const useSession = (replica) => replica.call('GET', '/fleet', { headers })
  t.strictSame(await onEach(useSession), [200, 200])
  await button('Sign out').click()
  await page.getByLabel('Password').waitFor()
  t.strictSame(await onEach(useSession), [401, 401])
})

t.test('a failed sign-in speaks of no change, and names the time to wait', async (t) => {
  await page.route('**/console/session', (route) => route.abort(), { times: 1 })
  await signIn(page, ADMIN)
  t.equal(await page.getByRole('alert').innerText(), 'The server did not answer.')

  const guess = { user: 'guesser', password: 'a wrong password' }
  for (const replica of replicas) {
    const asGuesser = { auth: basic(guess) }
    await eventually(async () => (await replica.call('GET', '/fleet', asGuesser)).status === 429)
  }
  await signIn(page, guess)
  await see(/Too many wrong passwords.* Try again in \d+ (second|minute)/)
})

t.test('a sign-in whose next calls fail says that it worked, and goes on', async (t) => {
  const isRead = ({ pathname }) => ['/fleet', '/console/session'].includes(pathname)
  await page.route(isRead, (route) =>
    route.request().method() === 'GET' ? unavailable(route) : route.continue()
  )
  await open('overview')
  await signIn(page, ADMIN)
  await see('You are signed in, but')
  t.equal(await button('Sign out').count(), 1)
  await page.unrouteAll()
  await page.clock.fastForward(5000)
  await page.getByRole('heading', { name: 'Overview' }).waitFor()
})

t.test('a stalled page says how old it is, and is fresh soon after', async (t) => {
  signal('SIGSTOP')
  await eventually(async () => {
    await page.clock.fastForward(31_000)
    return page.getByText('The server did not answer in 30 seconds.').first().isVisible()
  })
  await see(/What you see is \d+ (second|minute)s old/)

  // This load is answered just before its deadline, which must not earn it minutes of rest.
  await Promise.all([page.waitForRequest('**/fleet'), page.clock.fastForward(5000)])
  await page.clock.fastForward(20_000)
  signal('SIGCONT')
  await page.getByRole('timer').waitFor({ state: 'detached' })
  await two.admin('POST', '/fleet/ban', { where: { group: 'rome' } })
  await page.clock.fastForward(30_000)
  await page.getByRole('link', { name: /^Banned 1/ }).waitFor()
  t.equal(await page.getByRole('alert').count(), 0)
})

t.test('a failed count speaks of no change, and a stalled change can be left', async (t) => {
  await open('machine?name=node-1')
  await page.route('**/fleet/unban', (route) => route.abort(), { times: 1 })
  await button('Unban').click()
  t.equal(await dialog.getByRole('alert').innerText(), 'The server did not answer.')
  await page.clock.fastForward(5000)
  await see('Unban 1 machine?')

  signal('SIGSTOP')
  const isChange = (request) => request.method() === 'POST' && !request.postDataJSON().dry_run
  await outwait(isChange, () => button('Unban', dialog).click())
  await button('Stop waiting').click()
  await see('You stopped waiting. The change may have been made, or may still be.', dialog)
  await button('Cancel').click()
})

t.test('a refusal calls a field by its label, and a stalled form ends by itself', async (t) => {
  await open('api-keys')
  await button('Make an API key').click()
  await dialog.getByLabel('Name').fill('laptop')
  await dialog.getByLabel('Works for').fill('99999d')
  await button('Make the key').click()
  t.match(await dialog.getByRole('alert').innerText(), /^“Works for” must/)

  await dialog.getByLabel('Works for').fill('1d')
  signal('SIGSTOP')
  await outwait('**/api-key', () => button('Make the key').click())
  await see('did not answer in 30 seconds. The change may have been made', dialog)
  await button('Cancel').click()
})

t.test("revoking an admin's key says that its join keys go on working", async (t) => {
  const { id } = (await one.admin('POST', '/api-key', { name: 'desk', role: 'admin' })).body
  await page.reload()
  await button(`Revoke desk, ${id}`).click()
  await see('The join keys and trusts that it made go on working.', dialog)
  await button('Cancel').click()
})

t.test('a stalled sign-out shows, and then says that it failed', async (t) => {
  signal('SIGSTOP')
  await Promise.all([page.waitForRequest('**/session/end'), button('Sign out').click()])
  await button('Signing out…').waitFor()
  await page.clock.fastForward(31_000)
  t.match(await page.getByText('you may still be signed in').innerText(), 'in 30 seconds')
})
