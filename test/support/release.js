// Builds the server of an earlier commit, from git's history and with today's node_modules.
import { execFile, spawnSync } from 'node:child_process'
import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { scratchFolder } from './database.js'
import { ROOT } from './server.js'

const run = promisify(execFile)

export function isInHistory(commit) {
  return spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0
}

/** Resolves to a `command` for `startServer`. */
export async function buildRelease(commit) {
  const cwd = scratchFolder()
  await run('git', ['archive', '--output', join(cwd, 'source.tar'), commit], { cwd: ROOT })
  await run('tar', ['-xf', 'source.tar'], { cwd })
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'))
  // Checking the types would take most of the time, and change nothing in the output.
  const compile = ['node_modules/typescript/bin/tsc', '--noCheck', '--declaration', 'false']
  await run(process.execPath, compile, { cwd })
  await run(process.execPath, ['scripts/console-build.js'], { cwd })
  return [process.execPath, join(cwd, 'dist/cli/main.js')]
}
