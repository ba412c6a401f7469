import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { chromium } from 'playwright-core'
import { program } from './support.js'

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8')
/** Chromium logs each refusal, also one that the page handles. */
const REFUSAL_LOGGED =
  /^Failed to load resource: the server responded with a status of 4(0[139]|22)/

export async function startBrowser(t) {
  const browser = await chromium.launch({
    executablePath: program('chromium'),
    args: ['--disable-background-networking', '--disable-component-update', '--disable-quic']
  })
  t.teardown(() => browser.close())
  return browser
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
