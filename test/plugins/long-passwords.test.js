// bcrypt reads 72 bytes, and repeats a shorter password after a NUL. So several match one hash.
import bcrypt from '@node-rs/bcrypt'
import t from '../support/tap.js'
import { basic } from '../support/client.js'
import { sql } from '../support/database.js'
import { startHost } from '../support/host.js'

const START = 'a'.repeat(72)
/** 72 bytes as sent, and 48 in NFC. */
const DECOMPOSED = 'e\u0301'.repeat(24)

const CASES = {
  'another end': [`${START}right`, `${START}wrong`],
  'no end': [`${START}right`, START],
  'another end, long only as sent': [`${DECOMPOSED}right`, `${DECOMPOSED}wrong`],
  'a repeat after a NUL': ['a password', 'a password\0a password']
}

async function hostWithImported(t, password) {
  const api = await startHost(t)
  await api.auth.createUser({ user: 'n1' })
  const hash = await bcrypt.hash(password, 4)
  await sql(api.database, `update fleet_auth_users set password_hash = '${hash}'`)
  return api
}

/** By a form, which unlike Basic auth can carry a NUL. */
async function logIn({ app }, password) {
  const form = { grant_type: 'client_credentials', client_id: 'n1', client_secret: password }
  const { statusCode } = await app.inject({
    method: 'POST',
    url: '/oauth/token',
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    payload: new URLSearchParams(form).toString()
  })
  return statusCode
}

for (const [name, [right, near]] of Object.entries(CASES)) {
  t.test(`a password with ${name} does not lock an imported user out`, async (t) => {
    const api = await hostWithImported(t, right)
    t.equal(await logIn(api, near), 200, 'bcrypt cannot tell it from the right one')
    // Closing waits for a new hash to be stored.
    await api.app.close()
    const restarted = await startHost(t, { database: api.database })
    t.equal(await logIn(restarted, near), 200)
    t.equal(await logIn(restarted, right), 200)
    t.equal(await logIn(restarted, `x${right}`), 401)
  })
}

t.test('a password of 71 bytes still gets a new hash', async (t) => {
  const api = await hostWithImported(t, START.slice(1))
  t.equal(await logIn(api, START.slice(1)), 200)
  await api.app.close()
  const [row] = await sql(api.database, 'select password_hash from fleet_auth_users')
  t.match(row.password_hash, /^\$argon2id\$/)
})

t.test('a password with another end does not lock an admin out', async (t) => {
  const api = await startHost(t, { admins: { root: await bcrypt.hash(`${START}right`, 4) } })
  for (const end of ['wrong', 'right']) {
    const auth = basic({ user: 'root', password: START + end })
    t.equal((await api.call('GET', '/user', { auth })).status, 200)
  }
})
