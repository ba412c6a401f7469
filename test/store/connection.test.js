import t from '../support/tap.js'
import { freshDatabase } from '../support/database.js'
import { startHost } from '../support/host.js'
import { openDatabase } from '../../dist/store/database.js'

const location = await freshDatabase()
const logged = []
const note = (_fields, message) => logged.push(message)
const database = await openDatabase(location, { log: { info() {}, warn() {}, error: note } })
t.teardown(database.close)

const BUGS = {
  'a missing method': (em) => em.noSuchMethod(),
  "the ORM's own refusal": (em) => em.getMetadata('NoSuchEntity'),
  'an error with no code': () => Promise.reject(new Error('$argon2id$secret'))
}

for (const [bug, work] of Object.entries(BUGS)) {
  t.test(`${bug} is no outage, and fails no other work`, async (t) => {
    logged.length = 0
    const [failed, next] = await Promise.allSettled([
      database.list.run(work),
      database.list.run((em) => em.execute('select 1 as one'))
    ])
    t.match(failed.reason, { code: 'internal_error', statusCode: 500 })
    t.notMatch(failed.reason.message, 'secret')
    t.strictSame(next.value, [{ one: 1 }])
    t.strictSame(logged, ['a query failed through a fault in fleet-auth'])
  })
}

t.test('the largest list of names fits into one statement', async (t) => {
  const api = await startHost(t, { database: location })
  const users = Array.from({ length: 10_000 }, (_, index) => `n${index}`)
  await api.auth.createUser({ user: 'n9999' })
  t.match(await api.auth.banUsers({ where: { users } }), { changed: 1 })
})
