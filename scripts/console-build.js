// How esbuild makes dist/console from console/. Run as a script, it builds once.
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const preactLicence = readFileSync(new URL('LICENSE', import.meta.resolve('preact/package.json')))

export const CONSOLE_BUILD = {
  entryPoints: ['console/main.tsx', 'console/index.html', 'console/icon.svg'],
  outdir: 'dist/console',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome111', 'firefox115', 'safari16.4'],
  banner: { js: `/*! This file includes Preact.\n\n${preactLicence}*/` },
  logLevel: 'warning'
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await build(CONSOLE_BUILD)
