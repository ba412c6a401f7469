import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ADMIN_PLUGINS, ALL_PLUGINS } from '../../dist/plugins/index.js'
import t from '../support/tap.js'
import { ROOT } from '../support/server.js'

const DECORATOR = /\bfleet(?!Auth)([A-Z]\w+)/g

/** `AdminAuth` gives `fleet-auth-admin-auth`. */
const pluginNameOf = (decorator) => `fleet-auth${decorator.replace(/[A-Z]/g, '-$&').toLowerCase()}`
const nameOf = (plugin) => plugin[Symbol.for('plugin-meta')].name

const usedBy = new Map()
for (const entry of readdirSync(join(ROOT, 'plugins'))) {
  const file = join('plugins', entry.endsWith('.ts') ? entry : `${entry}/index.ts`)
  const { default: plugin } = await import(join(ROOT, 'dist', file.replace(/ts$/, 'js')))
  const decorators = [...readFileSync(join(ROOT, file), 'utf8').matchAll(DECORATOR)]
  usedBy.set(
    plugin,
    decorators.map(([, decorator]) => pluginNameOf(decorator))
  )
}

for (const [list, plugins] of Object.entries({ ADMIN_PLUGINS, ALL_PLUGINS })) {
  t.test(`each of ${list} starts after the plugins that it uses`, async (t) => {
    const started = new Set()
    for (const plugin of plugins) {
      started.add(nameOf(plugin))
      const missing = usedBy.get(plugin).filter((name) => !started.has(name))
      t.strictSame(missing, [], nameOf(plugin))
    }
  })
}
