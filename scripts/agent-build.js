// How esbuild makes dist/agent.mjs, the agent in one file. Run as a script, it builds once.
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const BANNER = `#!/usr/bin/env node
// The agent of fleet-auth (MIT licence). It needs only Node 20 or later: node agent.mjs --help`

export const AGENT_BUILD = {
  entryPoints: ['client/command/main.ts'],
  outfile: 'dist/agent.mjs',
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  banner: { js: BANNER },
  logLevel: 'warning'
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await build(AGENT_BUILD)
