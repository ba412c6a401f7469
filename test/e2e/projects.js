import { cpSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { scratchFolder } from '../support/database.js'
import { ROOT } from '../support/server.js'
import { succeed } from './support.js'

const ADDED_BY_TEST_RUN =
  /^(npm_(package|lifecycle|config_local_prefix|config_prefix)|NODE_OPTIONS|_?TAP)/
const CODE_BLOCK = /^```[jt]s\n([^]*?)^```/gm
const SQLITE_ADDON = 'build/Release/node_sqlite3.node'

// npm needs the user's own configuration, but not what the npm that runs these tests has added.
const usersOwn = Object.entries(process.env).filter(([name]) => !ADDED_BY_TEST_RUN.test(name))
export const npmEnv = { ...Object.fromEntries(usersOwn), JOBS: 'max' }

const readPage = (name) => readFileSync(join(ROOT, 'docs', name), 'utf8')

/** The code blocks under one heading of a guide. */
export function recipe(heading, guide = 'embedding-recipes') {
  const sections = readPage(`guides/${guide}.md`).split(/^## /m)
  const section = sections.find((text) => text.startsWith(heading))
  return [...section.matchAll(CODE_BLOCK)].map((match) => match[1])
}

export async function pack(...flags) {
  const folder = scratchFolder()
  const args = ['pack', '--json', '--foreground-scripts=false', '--pack-destination', folder]
  const report = await succeed('npm', [...args, ...flags], { cwd: ROOT, env: npmEnv })
  const [{ filename, files }] = JSON.parse(report)
  return { folder, tarball: join(folder, filename), files }
}

export function installWithoutScripts(cwd, ...specs) {
  const flags = ['--no-audit', '--no-fund', '--ignore-scripts', '--prefer-offline']
  return succeed('npm', ['install', ...flags, ...specs], { cwd, env: npmEnv })
}

export async function installClientPackage(cwd) {
  const packing = ['scripts/client-package.js', '--json', '--pack-destination', cwd]
  const report = await succeed(process.execPath, packing, { cwd: ROOT, env: npmEnv })
  await installWithoutScripts(cwd, `./${JSON.parse(report)[0].filename}`)
}

function addonUsedBy(folder) {
  const manifest = createRequire(join(folder, 'package.json')).resolve('sqlite3/package.json')
  return join(dirname(manifest), SQLITE_ADDON)
}

/** Compiling sqlite3 takes minutes, and the package asks for the version built here. */
export function copyBuiltSqlite(cwd) {
  cpSync(addonUsedBy(ROOT), addonUsedBy(join(cwd, 'node_modules/fleet-auth')))
}
