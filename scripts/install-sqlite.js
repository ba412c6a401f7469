// Fetches or compiles the addon of sqlite3 in a clone, where `allowScripts` keeps npm from it.
// For a git URL npm installs twice. The first time, in a clone that it only packs, needs no addon.
import { execSync } from 'node:child_process'

const isOnlyPacked = process.env._PACOTE_NO_PREPARE_ !== undefined
const isBuilt = await import('sqlite3').then(Boolean, () => false)

if (!isOnlyPacked && !isBuilt) {
  execSync('npm run install', { cwd: 'node_modules/sqlite3', stdio: 'inherit' })
}
