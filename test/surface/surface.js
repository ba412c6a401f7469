// What a program may rely on, as lines of text. All of it is read through public entry points.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { startHost } from '../support/host.js'
import { freePort, ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { commandLines } from './commands.js'
import { openApiLines } from './openapi.js'
import { typeLines } from './types.js'

/** The console's own files, and a method that only some versions of Fastify know. */
const NOT_PROMISED = /\/console\/.*\.(js|css|svg)$|^QUERY /

const read = (path) => readFileSync(join(ROOT, path), 'utf8')

async function exportLines() {
  const { name, exports, bin, engines } = JSON.parse(read('package.json'))
  const paths = Object.keys(exports).map((path) => name + path.slice(1))
  const entries = paths.filter((path) => !path.endsWith('.json'))
  const lines = [
    ...paths.map((path) => `package exports ${path}`),
    ...Object.keys(bin).map((command) => `package installs ${command}`),
    `package runs on Node ${engines.node}`,
    ...typeLines(entries)
  ]
  for (const entry of entries) {
    for (const [key, value] of Object.entries(await import(entry))) {
      lines.push(`${entry} at run time ${key}: ${typeof value}`)
    }
  }
  return lines
}

/** Another test holds the example to the settings that the server reads. */
function settingLines() {
  return read('.env.example').match(/(?<=^# )[A-Z][A-Z\d_]*=.*/gm)
}

/** Node's own metrics are left out, as they are prom-client's and differ between systems. */
function metricLines(text) {
  const types = text.match(/(?<=^# TYPE )fleet_auth_.*/gm)
  const samples = text.match(/^fleet_auth_\w+\{.*\}/gm)
  return [...types, ...samples]
}

/** With those that no OpenAPI document lists, such as the console's. */
async function routeLines(t) {
  const lines = []
  const note = ({ method, url }) => lines.push(...[method].flat().map((one) => `${one} ${url}`))
  await startHost(t, {}, { before: (app) => app.addHook('onRoute', note) })
  return lines.filter((line) => !NOT_PROMISED.test(line))
}

/** Resolves to how the build differs from each saved file. Of `t` it needs only `teardown`. */
export async function compareSurface(t) {
  const port = await freePort()
  const server = await startServerHere(t, { METRICS_HOST: '127.0.0.1', METRICS_PORT: `${port}` })
  // The gauges of users have no labels until there is one.
  await server.create({ group: 'lab' })
  const parts = {
    commands: await commandLines(),
    exports: await exportLines(),
    metrics: metricLines(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()),
    openapi: openApiLines((await server.call('GET', '/openapi.json')).body),
    routes: await routeLines(t),
    settings: settingLines()
  }
  return Object.entries(parts).map(([name, lines]) => compare(name, [...new Set(lines)].sort()))
}

function compare(name, lines) {
  const file = `test/surface/saved/${name}.txt`
  const saved = existsSync(join(ROOT, file)) ? read(file).split(/\r?\n/).filter(Boolean) : []
  const without = (some, others) => some.filter((line) => !others.has(line))
  const [gone, added] = [without(saved, new Set(lines)), without(lines, new Set(saved))]
  return { file, saved, gone, added }
}
