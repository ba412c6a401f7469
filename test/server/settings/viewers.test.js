import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../../support/tap.js'
import { loadAdmins, loadViewers } from '../../../dist/server/settings/admins.js'
import { ADMIN, basic } from '../../support/client.js'
import { scratchFolder } from '../../support/database.js'
import { eventually } from '../../support/host.js'
import { startServer } from '../../support/server.js'

const WALL = { user: 'wall', password: 'for the wall display' }
const GUEST = { user: 'guest', password: 'for a short visit' }
const lineOf = ({ user, password }) => `${user}:${password}`

t.test('viewers come from both settings, and SIGHUP reloads the file', async (t) => {
  const file = join(scratchFolder(), 'viewers')
  writeFileSync(file, `\uFEFF# who may look\r\n${lineOf(GUEST)}\r\n`)
  const server = await startServer(t, { VIEWERS: lineOf(WALL), VIEWERS_FILE: file })
  const status = async (who, method = 'GET') => {
    return (await server.call(method, '/user', { auth: basic(who) })).status
  }
  async function reload(text) {
    const from = server.logs().length
    writeFileSync(file, text)
    server.run.child.kill('SIGHUP')
    const isOfAdmins = ({ what }) => what === 'admins'
    return eventually(() => server.logs().slice(from).find(isOfAdmins))
  }

  t.strictSame([await status(WALL), await status(GUEST)], [200, 200])
  t.equal(await status(GUEST, 'POST'), 403)

  const { problem } = await reload(`${ADMIN.user}:another password`)
  t.equal(problem, `VIEWERS_FILE: ${file} line 1 has an admin's name: no name may be both`)
  t.strictSame([await status(ADMIN, 'POST'), await status(GUEST)], [200, 200])

  t.equal((await reload('')).msg, 'reloaded')
  t.strictSame([await status(WALL), await status(GUEST)], [200, 401])
})

t.test('a bad entry is named by its setting and place', async (t) => {
  const admins = loadAdmins({ ADMINS: lineOf(ADMIN) })
  const faults = [
    [{ VIEWERS: 'wall:long enough,rest' }, /^VIEWERS, entry 2 is not .* needs VIEWERS_FILE/],
    [{ VIEWERS: 'wall:short' }, /^VIEWERS, entry 1: the password /],
    [{ VIEWERS: lineOf(ADMIN) }, /^VIEWERS, entry 1 has an admin's name/],
    [{ VIEWERS_FILE: join(scratchFolder(), 'missing') }, /^VIEWERS_FILE/]
  ]
  for (const [settings, message] of faults) {
    t.throws(() => loadViewers(settings, admins), { message })
  }
})
