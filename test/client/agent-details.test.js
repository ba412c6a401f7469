// What the server learns from the real agent.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { selfSignedPair } from '../support/certificates.js'
import { runCommand } from '../support/command.js'
import { scratchFolder } from '../support/database.js'
import { show } from '../support/fleet.js'
import { eventually } from '../support/host.js'
import { ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import t from '../support/tap.js'
import { newMachine } from './machine.js'

t.test('the server learns the version and the CAs of an agent', async (t) => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  const [announced, unannounced] = ['a.pem', 'b.pem'].map((name) => join(scratchFolder(), name))
  for (const file of [announced, unannounced]) {
    writeFileSync(file, (await selfSignedPair('ca')).cert)
  }
  const server = await startServerHere(t, { TLS_NEXT_CA_FILE: announced })
  const machine = await newMachine(t, server)
  const agent = machine.start()
  await agent.token()
  const { user } = machine.credentials()
  const lacks = async (file) => {
    const env = { DATABASE_URL: server.database }
    const { stdout } = await runCommand(['user', 'list', '--json', '--without-ca', file], { env })
    return JSON.parse(stdout).map(({ user }) => user)
  }

  await eventually(async () => (await lacks(announced)).length === 0)
  t.strictSame(await lacks(unannounced), [user])
  t.match(await show(server, user), { agent_version: version, cloned: false })
})
