// Saves what is new in the public surface. It never removes a line, which takes an edit by hand.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../support/server.js'
import { compareSurface } from './surface.js'

const teardowns = []
const parts = await compareSurface({ teardown: (close) => teardowns.unshift(close) })
for (const close of teardowns) await close()

for (const { file, saved, gone, added } of parts) {
  writeFileSync(join(ROOT, file), [...new Set([...saved, ...added])].sort().join('\n') + '\n')
  if (added.length > 0) console.log(`Added to ${file}:\n  ${added.join('\n  ')}`)
  if (gone.length === 0) continue
  console.error(
    `These lines of ${file} no longer hold. Restore them in the product, or delete them from ` +
      `the file if no program written against a release can break:\n  ${gone.join('\n  ')}`
  )
  process.exitCode = 1
}
