import t from 'tap'
import { fleetAuthCommand } from '../support/server.js'

const HASH = '$2b$04$' + 'a'.repeat(53)
const env = { NODE_OPTIONS: '--max-old-space-size=200' }
const check = (input) => fleetAuthCommand(['import', '-', '--dry-run'], { env, input })
const rows = (length, rowAt) => Array.from({ length }, (_, index) => rowAt(index)).join('')

const SLOW = { timeout: 300_000 }
t.setTimeout(600_000)

t.test('a small heap holds the users that its limit allows, and no more', SLOW, async (t) => {
  // The euro sign doubles the size of a string.
  const row = (index) => `n${index},${HASH},2020-01-01,€${'x'.repeat(140)}\r\n`
  const full = 'user,hash,created,agent-id\r\n' + rows(107_000, row)
  t.match(await check(full), { code: 0, stdout: /^Would import 107000 users/ })
  t.match(await check(rows(1_000_000, (index) => `${index}:password\n`)), {
    code: 1,
    stderr: /more than the limit of 107,000 users.*--max-old-space-size/
  })
})

t.test('millions of bad rows end in a message', SLOW, async (t) => {
  const files = [
    'user,password\r\n' + 'a,\r\n'.repeat(5e6),
    '{}\n'.repeat(5e6),
    `[${'{},'.repeat(5e6)}{}]`,
    Buffer.from('\xe4:\n'.repeat(5e6), 'latin1')
  ]
  for (const file of files) {
    const { code, stderr } = await check(file)
    t.strictSame([code, stderr.match(/^line \d+: /gm)?.length], [1, 10_000])
    t.match(stderr.slice(-100), /more than 10,000 bad rows/)
  }
})
