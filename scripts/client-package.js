// Packs fleet-auth-client from a finished build. Its arguments go to `npm pack`.
import { spawnSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, relative } from 'node:path'
import { build } from 'esbuild'
import ts from 'typescript'

const { version, license } = JSON.parse(readFileSync('package.json', 'utf8'))

const MANIFEST = {
  name: 'fleet-auth-client',
  version,
  description: 'For fleet-auth: keeps a token fresh on a machine, and checks tokens in a service.',
  license,
  type: 'commonjs',
  engines: { node: '>=20' },
  exports: {
    '.': { import: './index.mjs', default: './client/index.js' },
    './package.json': './package.json'
  },
  main: './client/index.js',
  types: './client/index.d.ts',
  bin: { 'fleet-agent': 'agent.mjs' }
}

/** The file, and all the declarations that it imports. */
function declarationsFrom(file, found = new Set()) {
  if (found.has(file)) return found
  found.add(file)
  for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
    if (!fileName.startsWith('.')) continue
    declarationsFrom(join(file, '..', fileName.replace(/\.js$/, '.d.ts')), found)
  }
  return found
}

const folder = mkdtempSync(join(tmpdir(), 'fleet-auth-client-'))
process.on('exit', () => rmSync(folder, { recursive: true }))

await build({
  entryPoints: ['client/index.ts'],
  outfile: join(folder, 'client/index.js'),
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20',
  logLevel: 'warning'
})
// Both kinds of module share one copy, so that instanceof holds between them.
for (const name of ['index.mjs', 'index.d.mts']) {
  writeFileSync(join(folder, name), "export * from './client/index.js'\n")
}
for (const file of declarationsFrom('dist/client/index.d.ts')) {
  cpSync(file, join(folder, relative('dist', file)))
}
cpSync('dist/agent.mjs', join(folder, 'agent.mjs'))
cpSync('client/README.md', join(folder, 'README.md'))
cpSync('LICENSE', join(folder, 'LICENSE'))
writeFileSync(join(folder, 'package.json'), `${JSON.stringify(MANIFEST, null, 2)}\n`)

const packed = spawnSync('npm', ['pack', folder, ...process.argv.slice(2)], { stdio: 'inherit' })
process.exitCode = packed.status ?? 1
