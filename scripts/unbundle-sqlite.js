// npm bundles all that a bundled package depends on. The ORM's sqlite3 must stay out: it is an
// addon, and the version asked for has the WAL-reset bug. The ORM then finds the one we depend on.
import { readFileSync, rmSync, writeFileSync } from 'node:fs'

const MANIFEST = 'node_modules/@mikro-orm/sqlite/package.json'
/** npm would believe this summary over the manifest. */
const SUMMARY = 'node_modules/.package-lock.json'

const manifest = JSON.parse(readFileSync(MANIFEST, 'utf8'))
delete manifest.dependencies.sqlite3
// It may be a hard link into a package manager's store.
rmSync(MANIFEST)
writeFileSync(MANIFEST, `${JSON.stringify(manifest, null, 2)}\n`)
rmSync(SUMMARY, { force: true })
