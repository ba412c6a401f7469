import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { createAgent } from '../../../dist/client/index.js'
import { runCommand } from '../../support/command.js'
import { scratchFolder } from '../../support/database.js'
import { startHost } from '../../support/host.js'
import t from '../../support/tap.js'
import { TRANSPORTS } from '../../support/transports.js'

const ISSUER = 'https://platform.example.com'
const cwd = scratchFolder()
const { publicKey, privateKey } = await generateKeyPair('ES256')
const jwks = { keys: [await exportJWK(publicKey)] }
writeFileSync(join(cwd, 'keys.json'), `\uFEFF${JSON.stringify(jwks)}\r\n`, 'utf16le')
writeFileSync(join(cwd, 'other.json'), '{"issuer":"x"}')
const host = await startHost(t, { routes: ['users', 'fleet', 'api-keys', 'verify', 'trusts'] })

const identityToken = () =>
  new SignJWT({ sub: 'job', ref: 'a=b', iss: ISSUER, aud: 'fleet' })
    .setProtectedHeader({ alg: 'ES256' })
    .setExpirationTime('1h')
    .sign(privateKey)

for (const { name, isRemote, settingsFor } of TRANSPORTS) {
  const env = { SERVER_URL: 'https://auth.example.com', ...(await settingsFor(host)) }
  const trust = isRemote ? 'far' : 'near'
  function run(line, answer) {
    const input = answer && Object.assign(new PassThrough().end(`${answer}\n`), { isTTY: true })
    return runCommand(line.split(' '), { cwd, env, input })
  }
  const put = `trust put ${trust} --issuer ${ISSUER} --jwks-file keys.json --claim ref=a=b`

  t.test(`a trust is made, shown and listed ${name}`, async (t) => {
    const audience = isRemote ? host.url : env.SERVER_URL
    const made = await run(`${put} --claim ref=main --claim /a/b=1 --delete-after 2d --max-users 5`)
    t.match(made, { code: 0, stdout: new RegExp(`Created[^]*TRUST=${trust} IDENTITY_TOKEN_FILE`) })
    const shown = JSON.parse((await run(`trust show ${trust} --json`)).stdout)
    t.has(shown, { audience, jwks, delete_after: 172_800, max_users: 5 })
    t.strictSame(shown.claims, { ref: ['a=b', 'main'], '/a/b': '1' })
    t.match((await run('trust list')).stdout, new RegExp(`^${trust} .*ref=a=b or main`, 'm'))
  })

  t.test(`a terminal is asked only before tokens end ${name}`, async (t) => {
    const same = `${put} --audience fleet`
    t.has(await run(same, 'n'), { code: 0 }, 'it has no users yet')
    const agent = createAgent({ url: host.url, trust, identityToken })
    t.teardown(agent.close)
    const token = await agent.token()
    t.match(await run(`${same} --max-users 9`, 'n'), { code: 0, stdout: /Changed the trust\./ })
    for (const line of [`${same} --group other`, `trust delete ${trust}`]) {
      t.match(await run(line, 'n'), { code: 1, stderr: /end the tokens of 1 user/ })
    }
    await t.resolves(host.auth.verify(token))
    t.match(await run(`${same} --group other`), { stdout: /and ended its users' tokens/ })
    t.match(await run('user ban ci/job:a'), { stderr: /tilde.*ci\/job~a/ })
    t.has(await run(`trust delete ${trust}`, 'y'), { code: 0 })
    await t.rejects(host.auth.verify(token), { statusCode: 401 })
    t.has(await run(`trust show ${trust}`), { code: 3 })
  })

  t.test(`a mistake is named ${name}`, async (t) => {
    const bare = `trust put bad --issuer ${ISSUER}`
    for (const [line, stderr] of [
      ['trust put bad --claim a=b', /give an --issuer/],
      [bare, /give a --claim/],
      [`${bare} --claim a=`, /--claim must be NAME=VALUE/],
      [`${bare} --claim a=b*`, /"a" may have a star only/],
      [`${bare} --claim a=b --delete-after 5m`, /--delete-after/],
      [`${bare} --claim a=b --jwks-file other.json`, /--jwks-file: .* no key set/],
      [`${bare} --claim a=b --issuer-ca-file other.json`, /--issuer-ca-file: .* no certificate/],
      [`${bare} --claim a=b --group a --group b`, /--group may be given only once/]
    ]) {
      t.match(await run(line), { stdout: /^$/, stderr })
    }
    t.has(await run('trust show bad'), { code: 3 })
  })
}
