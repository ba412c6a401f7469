import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../support/tap.js'
import { selfSignedPair } from '../support/certificates.js'
import { scratchFolder } from '../support/database.js'
import { startServerHere } from '../support/server-here.js'

const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----\n/g

const [next, later] = [await selfSignedPair('next'), await selfSignedPair('later')]
const pem = ({ cert }) => `${cert.replaceAll('\r', '').trim()}\n`
const served = async (server) => (await server.call('GET', '/ca.pem')).text
const generatedBy = (server) => readFileSync(join(server.cwd, 'certs/ca.pem'), 'utf8')

function fileWith(text) {
  const path = join(scratchFolder(), 'file.pem')
  writeFileSync(path, text)
  return path
}

t.test('the next CA follows the generated one, and a reload reads it again', async (t) => {
  const file = fileWith(next.cert)
  const server = await startServerHere(t, { TLS_NEXT_CA_FILE: file })
  const generated = generatedBy(server)
  async function reloadedWith(text) {
    writeFileSync(file, text)
    server.reload()
    return served(server)
  }
  t.equal(await served(server), generated + pem(next))

  const untidy = `\ufeffa note\n${pem(later)}${next.key}\n${generated}`.replaceAll('\n', '\r\n')
  t.equal(await reloadedWith(untidy), generated + pem(later), 'certificates alone, each once')
  t.match(JSON.stringify(server.logs()), 'has a private key, which is not served')

  const [leaf] = String(server.ca).match(PEM)
  for (const [text, problem] of [
    ['', /has no certificate/],
    [next.key, /has no certificate/],
    [pem(next) + pem(later).slice(0, 200), /damaged or cut short/],
    [next.key.replaceAll('PRIVATE KEY', 'CERTIFICATE'), /damaged or cut short/],
    [leaf, /has only a server's certificate/]
  ]) {
    t.equal(await reloadedWith(text), generated + pem(later), 'a bad file changes nothing')
    t.match(
      server.logs().findLast(({ what }) => what === 'next CA'),
      { problem }
    )
  }
  t.notMatch(JSON.stringify(server.logs()), next.key.split('\n')[1])
})

t.test('it stands alone with a certificate of your own, and with no TLS', async (t) => {
  const own = { TLS_CERT_FILE: fileWith(later.cert), TLS_KEY_FILE: fileWith(later.key) }
  for (const settings of [own, { TLS: 'off', TRUST_PROXY: '127.0.0.1,::1' }]) {
    const server = await startServerHere(t, { ...settings, TLS_NEXT_CA_FILE: fileWith(next.cert) })
    t.equal(await served(server), pem(next))
  }
})

t.test('a file that cannot be used stops the start, and an expired CA is told', async (t) => {
  const start = (path) => startServerHere(t, { TLS_NEXT_CA_FILE: path })
  await t.rejects(start(join(scratchFolder(), 'absent.pem')), /^TLS_NEXT_CA_FILE: cannot read /)
  await t.rejects(start(fileWith(next.key)), /^TLS_NEXT_CA_FILE: .* has no certificate/)
  const server = await start(fileWith((await selfSignedPair('old', -0.5)).cert))
  t.match(JSON.stringify(server.logs()), 'has a certificate that has expired')
})
