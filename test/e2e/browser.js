import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { scratchFolder } from '../support/database.js'
import { program, succeed } from './support.js'

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8')
/** Chromium logs each refusal, also one that the page handles. */
const REFUSAL_LOGGED =
  /^Failed to load resource: the server responded with a status of 4(0[139]|22)/

function launchOptions() {
  return {
    executablePath: program('chromium'),
    args: ['--disable-background-networking', '--disable-component-update', '--disable-quic']
  }
}

export async function startBrowser(t) {
  const browser = await chromium.launch(launchOptions())
  t.teardown(() => browser.close())
  return browser
}

/**
 * With a client certificate in the browser's own store. Playwright's option would present it from a
 * relay, whatever the browser does.
 */
export async function startBrowserWithCertificate(t) {
  const home = scratchFolder()
  const run = (name, args) => succeed(program(name), args.split(' '), { cwd: home })
  for (const folder of ['.pki/nssdb', 'Default']) mkdirSync(join(home, folder), { recursive: true })
  await run('openssl', 'req -x509 -newkey rsa:2048 -nodes -subj /CN=operator -out crt -keyout key')
  await run('openssl', 'pkcs12 -export -in crt -inkey key -out both -passout pass:test')
  await run('certutil', '-N -d sql:.pki/nssdb --empty-password')
  await run('pk12util', '-i both -d sql:.pki/nssdb -W test')

  // In place of the box in which a person picks the certificate.
  const exceptions = {
    auto_select_certificate: { 'https://127.0.0.1:*,*': { setting: { filters: [{}] } } }
  }
  const preferences = { profile: { content_settings: { exceptions } } }
  writeFileSync(join(home, 'Default/Preferences'), JSON.stringify(preferences))
  const profile = await chromium.launchPersistentContext(home, {
    ...launchOptions(),
    ignoreHTTPSErrors: true,
    env: { ...process.env, HOME: home }
  })
  t.teardown(() => profile.close())
  return { profile, certFile: join(home, 'crt') }
}

/** `faults` gathers errors, alerts, and requests to anywhere but `url`. */
export async function openPage(browser, url, options) {
  const viewport = { width: 1200, height: 800 }
  const page = await browser.newPage({ ignoreHTTPSErrors: true, viewport, ...options })
  const faults = []
  page.on('request', (request) => {
    const isOurs = request.url().startsWith(url) || request.url().startsWith('data:')
    if (!isOurs) faults.push(request.url())
  })
  page.on('console', (message) => {
    const isFault = message.type() === 'error' && !REFUSAL_LOGGED.test(message.text())
    if (isFault) faults.push(message.text())
  })
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('dialog', (dialog) => {
    faults.push(`alert: ${dialog.message()}`)
    return dialog.dismiss()
  })
  return { page, faults }
}

export async function signIn(page, { user, password }) {
  await page.getByLabel('Name').fill(user)
  await page.getByLabel('Password').fill(password)
  await page.keyboard.press('Enter')
}

/** What axe-core finds, of any impact. */
export async function violationsOn(page) {
  await page.evaluate(`if (!globalThis.axe) { ${AXE} }`)
  const { violations } = await page.evaluate('axe.run({ preload: false })')
  return violations.map(({ id, impact, nodes }) => `${impact} ${id}: ${nodes[0].html}`)
}
