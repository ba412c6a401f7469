import { availableParallelism } from 'node:os'
import t from '../../support/tap.js'
import { serverSettings } from '../../../dist/server/settings/index.js'

t.test('SERVER_PROCESSES is a number or auto, and 1 for a database in memory', async (t) => {
  const count = (SERVER_PROCESSES, DATABASE_URL) =>
    serverSettings({ SERVER_PROCESSES, DATABASE_URL }).processes
  t.equal(count(undefined), 1)
  t.equal(count('3'), 3)
  t.equal(count('AUTO'), Math.min(availableParallelism(), 256))
  t.equal(count('1', ':memory:'), 1)
  t.throws(() => count('2', ':memory:'), /^SERVER_PROCESSES must be 1 with the database :memory:/)
  for (const value of ['0', '-1', '1.5', '0x2', 'two', '257']) {
    t.throws(() => count(value), /^SERVER_PROCESSES must be a number from 1 to 256, or auto/)
  }
})
