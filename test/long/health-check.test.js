// Runs the Dockerfile's health check against real servers. No image is built.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { selfSignedPair } from '../support/certificates.js'
import { scratchFolder } from '../support/database.js'
import { startServerHere } from '../support/server-here.js'
import { freePort, launch, ROOT } from '../support/server.js'

const dockerfile = readFileSync(join(ROOT, 'Dockerfile'), 'utf8')
const [program, script] = JSON.parse(/^HEALTHCHECK .* CMD (.*)/m.exec(dockerfile)[1])

function check(settings) {
  const cwd = scratchFolder()
  const lines = Object.entries(settings).map((setting) => setting.join('='))
  writeFileSync(join(cwd, '.env'), lines.join('\n'))
  const options = { cwd, env: { HOST: '0.0.0.0' } }
  return launch(program, [script.replace('/opt/fleet-auth/', ROOT)], options).exited
}

const folder = scratchFolder()
const pair = await selfSignedPair('auth.example.com')
const supplied = { TLS_CERT_FILE: join(folder, 'cert'), TLS_KEY_FILE: join(folder, 'key') }
writeFileSync(supplied.TLS_CERT_FILE, pair.cert)
writeFileSync(supplied.TLS_KEY_FILE, pair.key)

for (const [name, settings] of Object.entries({
  'the generated certificate': {},
  'a supplied certificate': supplied,
  'TLS=off': { TLS: 'off', TRUST_PROXY: '192.0.2.1' }
})) {
  t.test(`a server with ${name} is healthy, on the port in .env`, async (t) => {
    const { port } = await startServerHere(t, { HOST: '127.0.0.1', ...settings })
    t.match(await check({ ...settings, PORT: port }), { code: 0, stderr: /^$/ })
  })
}

t.test('no server is not healthy', async (t) => {
  t.match(await check({ PORT: await freePort() }), { code: 1, stderr: /not healthy.*ECONNREFUSED/ })
})
