import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../../support/tap.js'
import { readUsers } from '../../../dist/cli/import/read-users.js'
import { scratchFolder } from '../../support/database.js'
import { fleetAuthCommand } from '../../support/server.js'

const HASH = '$2b$04$' + 'a'.repeat(53)
const env = { NODE_OPTIONS: '--max-old-space-size=200' }
const check = (input) => fleetAuthCommand(['import', '-', '--dry-run'], { env, input })
const rows = (length, rowAt) => Array.from({ length }, (_, index) => rowAt(index)).join('')

t.test('a file or standard input past the limit is refused by name', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'huge.csv'), 'user,password\n')
  truncateSync(join(cwd, 'huge.csv'), 620_000_000)
  const largeHeap = { NODE_OPTIONS: '--max-old-space-size=8192' }
  t.match(await fleetAuthCommand(['import', 'huge.csv'], { cwd, env: largeHeap }), {
    code: 1,
    stderr: /huge.csv is larger than the limit of 500 MB for one import: split it\n$/
  })
  t.match(await check(Buffer.alloc(60_000_000, `a:${HASH}\n`)), {
    code: 1,
    stderr: /standard input is larger than the limit of 25 MB.*--max-old-space-size/
  })
})

t.test('a row without end is refused with its line', async (t) => {
  const long = ','.repeat(2e6)
  const files = [
    `user,password\n${long}`,
    `a:password\nb:${long}`,
    `{}\n{"user":"${long}"}`,
    `[\n{"user":"${long.repeat(10)}"}]`,
    `\n{\n"users": [${'{},\n'.repeat(5e5)}{}]}`
  ]
  for (const file of files) t.throws(() => readUsers(file), /line 2 .* 1,000,000 characters/)
  const { problems } = readUsers('user,password\na,"open\n' + 'b,a password\n'.repeat(1e5))
  t.match(problems, [{ line: 2, problem: /never closed/ }])
})

t.test('cells of several lines keep their rows and line numbers in a long CSV file', async (t) => {
  const note = (index) => 'a, ""b""\n'.repeat(index === 1999 ? 20_000 : 9)
  const file = 'user,hash,note\n' + rows(2000, (index) => `n${index},${HASH},"${note(index)}"\n`)
  const { newcomers, problems } = readUsers(file)
  t.strictSame(problems, [])
  t.equal(
    newcomers.map(({ line, user }) => `${line} ${user.name},`).join(''),
    rows(2000, (index) => `${2 + index * 10} n${index},`)
  )
})
