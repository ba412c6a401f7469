import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratchFolder } from './database.js'
import { ROOT } from './server.js'

/** A copy of the build with a fault put into one file, for a control. Gives its folder. */
export function patchedBuild(path, ...replacements) {
  const copy = scratchFolder()
  for (const name of ['dist', 'package.json']) {
    cpSync(join(ROOT, name), join(copy, name), { recursive: true })
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'))
  let code = readFileSync(join(copy, path), 'utf8')
  for (const [right, wrong] of replacements) {
    if (!code.includes(right)) throw new Error(`${path} no longer has "${right}"`)
    code = code.replace(right, wrong)
  }
  writeFileSync(join(copy, path), code)
  return copy
}
