import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import { writeToken } from '../../dist/client/command/token-file.js'
import { scratchFolder } from '../support/database.js'
import t from '../support/tap.js'

t.test('a write removes the drafts of killed processes, and nothing else', async (t) => {
  const folder = scratchFolder()
  const [abandoned, inUse] = ['a', 'b'].map((digit) => `.draft-${digit.repeat(16)}`)
  for (const name of [abandoned, inUse, '.draft-letter']) {
    fs.writeFileSync(join(folder, name), '')
    if (name !== inUse) fs.utimesSync(join(folder, name), 1, 1)
  }
  writeToken({ path: join(folder, 'token'), mode: 0o600 }, 'a.b.c')
  t.strictSame(fs.readdirSync(folder).sort(), [inUse, '.draft-letter', 'token'])
})

t.test('a token file that is a mount point is told with its cure', async (t) => {
  const { renameSync } = fs
  t.teardown(() => syncBuiltinESMExports(Object.assign(fs, { renameSync })))
  fs.renameSync = () => {
    throw Object.assign(new Error('busy'), { code: 'EBUSY' })
  }
  syncBuiltinESMExports()
  const file = { path: join(scratchFolder(), 'token'), mode: 0o600 }
  t.throws(() => writeToken(file, 'a.b.c'), /mount point.* Mount its folder/)
})
