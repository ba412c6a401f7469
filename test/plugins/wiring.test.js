import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../support/tap.js'
import { ROOT } from '../support/server.js'

const DECORATOR = /\bfleet(?!Auth)([A-Z]\w+)/g

/** `AdminAuth` gives `fleet-auth-admin-auth`. */
const pluginNameOf = (decorator) => `fleet-auth${decorator.replace(/[A-Z]/g, '-$&').toLowerCase()}`

for (const entry of readdirSync(join(ROOT, 'plugins'))) {
  const file = join('plugins', entry.endsWith('.ts') ? entry : `${entry}/index.ts`)
  t.test(`${file} is a plugin, and declares each plugin that it uses`, async (t) => {
    const { default: plugin } = await import(join(ROOT, 'dist', file.replace(/ts$/, 'js')))
    const { name, dependencies = [] } = plugin[Symbol.for('plugin-meta')]
    const decorators = [...readFileSync(join(ROOT, file), 'utf8').matchAll(DECORATOR)]
    const used = decorators.map(([, decorator]) => pluginNameOf(decorator))
    t.strictSame(
      used.filter((other) => other !== name && !dependencies.includes(other)),
      []
    )
  })
}
