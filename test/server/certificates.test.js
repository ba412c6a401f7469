import { X509Certificate } from 'node:crypto'
import {
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import FakeTimers from '@sinonjs/fake-timers'
import t from '../support/tap.js'
import { agentUrl } from '../../dist/server/address.js'
import { createFirstCertificate } from '../../dist/server/tls/authority.js'
import { generatedPin } from '../../dist/server/tls/files.js'
import { CertificateKeeper } from '../../dist/server/tls/keeper.js'
import { covers } from '../../dist/server/tls/names.js'
import { serverSettings } from '../../dist/server/settings/index.js'
import { DAY_MS, selfSignedPair } from '../support/certificates.js'
import { outcome } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually, times } from '../support/host.js'
import { startServer } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { rawConnection } from '../support/sockets.js'

const read = (folder, name) => readFileSync(join(folder, name), 'utf8')
const caKeysIn = (folder) => readdirSync(folder).filter((name) => name.startsWith('ca-key-'))

function folderWith({ cert, key }, folder = scratchFolder()) {
  writeFileSync(join(folder, 'cert.pem'), cert)
  writeFileSync(join(folder, 'key.pem'), key)
  return folder
}

async function startKeeper(t, settings) {
  const lines = []
  const record = (_fields, message) => lines.push(message)
  const log = { info: record, warn: record, error: record }
  const keeper = await CertificateKeeper.open(settings, log, () => {})
  keeper.watch(() => {})
  t.teardown(() => keeper.close())
  return { keeper, lines }
}

function fakeDate(t) {
  const clock = FakeTimers.install({ now: Date.now(), toFake: ['Date'] })
  t.teardown(() => clock.uninstall())
  return (days) => clock.setSystemTime(Date.now() + days * DAY_MS)
}

t.test("the agents' address follows the settings", async (t) => {
  const urlFor = (settings) => agentUrl(serverSettings(settings))
  t.equal(urlFor({}), 'https://localhost:4003')
  t.equal(urlFor({ HOST: '::1', PORT: '1', TLS: 'off', TRUST_PROXY: '::1' }), 'http://[::1]:1')
  t.equal(urlFor({ HOST: '0.0.0.0' }), `https://${hostname().toLowerCase()}:4003`)
  t.equal(urlFor({ SERVER_URL: 'https://A.example:443/auth/' }), 'https://a.example/auth')
})

t.test('a bad name or address is refused, and no password is quoted', async (t) => {
  const urls = ['a.test', 'a.test:4003', 'http://a.test', 'https://0.0.0.0', 'https://*.test']
  for (const SERVER_URL of [...urls, 'https://a.test/?x', 'https://me:MARKER@a.test']) {
    t.throws(() => serverSettings({ SERVER_URL }), /^SERVER_URL (?!.*MARKER)/, SERVER_URL)
  }
  const names = ['a.test:4003', 'https://a.test', 'a b', 'a..test', '10.0.1', '10.0.0.0/8', '::']
  for (const TLS_NAMES of [...names, 'fe80::1%eth0', 'https://me:MARKER@a.test']) {
    t.throws(() => serverSettings({ TLS_NAMES }), /^TLS_NAMES (?!.*MARKER)/, TLS_NAMES)
  }
})

t.test('new names keep the key, the pin and the CA, and starting again does not', async (t) => {
  const CERTS_DIR = join(scratchFolder(), 'new/folder')
  const state = () => [generatedPin({ CERTS_DIR }), read(CERTS_DIR, 'ca.pem')]
  async function start(settings) {
    const { keeper, lines } = await startKeeper(t, { CERTS_DIR, ...settings })
    await keeper.close()
    return { parsed: keeper.current.parsed, lines }
  }
  await start({ TLS_NAMES: 'old.test' })
  const first = state()
  t.equal(statSync(join(CERTS_DIR, caKeysIn(CERTS_DIR)[0])).mode & 0o077, 0)

  const TLS_NAMES = 'Bücher.test., *.w.test, 192.0.2.7, [2001:DB8:0::1], ::ffff:192.0.2.8, fd00::'
  const settings = { HOST: '192.0.2.9', SERVER_URL: 'https://a.test/auth', TLS_NAMES }
  const { parsed, lines } = await start(settings)
  const names = ['a.test', 'xn--bcher-kva.test', 'x.w.test', '192.0.2.7', '192.0.2.9', 'old.test']
  t.strictSame(
    names.filter((name) => !covers(parsed, name)),
    ['old.test']
  )
  for (const address of ['2001:db8::1', '::ffff:192.0.2.8', 'fd00::']) {
    t.ok(parsed.checkIP(address), address)
  }
  t.strictSame([lines, state()], [['certificate issued again'], first])
  t.strictSame((await start(settings)).lines, [], 'the same names change nothing')

  for (const name of ['cert.pem', 'ca.pem']) {
    rmSync(join(CERTS_DIR, name))
    await start()
    t.strictSame(state(), first, `${name} alone comes back`)
  }
  for (const name of ['cert.pem', 'key.pem', 'ca.pem']) rmSync(join(CERTS_DIR, name))
  const fresh = await start()
  t.notOk(state().some((part) => first.includes(part)))
  t.ok(fresh.parsed.verify(new X509Certificate(read(CERTS_DIR, 'ca.pem')).publicKey))
})

t.test('first runs that race agree on one CA, also beside the files of an old one', async (t) => {
  const CERTS_DIR = scratchFolder()
  for (const round of [1, 2]) {
    await times(6, () => createFirstCertificate({ CERTS_DIR }))
    const { keeper, lines } = await startKeeper(t, { CERTS_DIR })
    await keeper.close()
    t.ok(keeper.current.parsed.verify(new X509Certificate(read(CERTS_DIR, 'ca.pem')).publicKey))
    t.strictSame([lines, readdirSync(CERTS_DIR).length], [[], 3 + round])
    for (const name of ['cert.pem', 'key.pem', 'ca.pem']) rmSync(join(CERTS_DIR, name))
  }
})

t.test("somebody else's ca.pem is not overwritten", async (t) => {
  const CERTS_DIR = scratchFolder()
  const { cert } = await selfSignedPair('a database')
  writeFileSync(join(CERTS_DIR, 'ca.pem'), cert)
  await t.rejects(createFirstCertificate({ CERTS_DIR }), /^CERTS_DIR: .* would be overwritten/)
  t.strictSame([readdirSync(CERTS_DIR), read(CERTS_DIR, 'ca.pem')], [['ca.pem'], cert])
})

t.test('a CA that was restored without key.pem is never replaced, and can be kept', async (t) => {
  const [lost, CERTS_DIR] = [scratchFolder(), scratchFolder()]
  await createFirstCertificate({ CERTS_DIR: lost })
  const [[caKey], ca] = [caKeysIn(lost), read(lost, 'ca.pem')]
  for (const name of ['ca.pem', caKey]) {
    copyFileSync(join(lost, name), join(CERTS_DIR, name))
    await t.rejects(createFirstCertificate({ CERTS_DIR }), /To keep the CA, .* delete ca.pem/)
  }
  t.strictSame(readdirSync(CERTS_DIR), [caKey, 'ca.pem'])

  copyFileSync(join(lost, caKey), join(CERTS_DIR, 'ca-key.pem'))
  const server = await startServerHere(t, { CERTS_DIR })
  const { socket } = await rawConnection(server, { ca })
  socket.destroy()
  t.equal(read(CERTS_DIR, 'ca.pem'), ca)
})

t.test("a ca.pem that was restored beside another CA's files stays", async (t) => {
  const [other, CERTS_DIR] = [scratchFolder(), scratchFolder()]
  for (const folder of [other, CERTS_DIR]) await createFirstCertificate({ CERTS_DIR: folder })
  copyFileSync(join(other, 'ca.pem'), join(CERTS_DIR, 'ca.pem'))
  const { lines } = await startKeeper(t, { CERTS_DIR })
  t.strictSame([lines.length, read(CERTS_DIR, 'ca.pem')], [1, read(other, 'ca.pem')])
})

t.test('a CA that was made under a wrong clock works once the clock is right', async (t) => {
  for (const now of [0, Date.now() + 3 * DAY_MS]) {
    const CERTS_DIR = scratchFolder()
    const clock = FakeTimers.install({ now, toFake: ['Date'] })
    const { keeper, lines } = await startKeeper(t, { CERTS_DIR }).finally(() => clock.uninstall())
    await keeper.close()
    if (now === 0) t.match(lines, [/the CA is not valid yet: check .* clock, which says 1970/])
    const ca = read(CERTS_DIR, 'ca.pem')
    const { socket } = await rawConnection(await startServerHere(t, { CERTS_DIR }), { ca })
    t.ok(socket.authorized)
    socket.destroy()
  }
})

t.test('a new or renewed certificate suits a machine whose clock is five hours off', async (t) => {
  const advance = fakeDate(t)
  const CERTS_DIR = scratchFolder()
  const { keeper } = await startKeeper(t, { CERTS_DIR })
  const fiveHours = 5 * 3_600_000
  function checkChain(what) {
    for (const { validFrom, validTo } of [
      keeper.current.parsed,
      new X509Certificate(keeper.current.ca)
    ]) {
      t.ok(Date.parse(validFrom) < Date.now() - fiveHours, `${what}, for a clock that is behind`)
      t.ok(Date.parse(validTo) > Date.now() + fiveHours, `${what}, for a clock that is ahead`)
    }
  }
  checkChain('new')
  const first = keeper.current.parsed.serialNumber
  advance(800)
  await keeper.reload()
  t.not(keeper.current.parsed.serialNumber, first)
  checkChain('renewed')
})

t.test('a certificate that cannot be issued again stays, with a warning', async (t) => {
  const CERTS_DIR = scratchFolder()
  await createFirstCertificate({ CERTS_DIR })
  const before = read(CERTS_DIR, 'cert.pem')
  writeFileSync(join(CERTS_DIR, caKeysIn(CERTS_DIR)[0]), 'damaged')
  const { keeper, lines } = await startKeeper(t, { CERTS_DIR, TLS_NAMES: 'a.test' })
  t.match(lines, ['certificate not issued again', /lacks a name: .* the CA's key/])
  t.equal(keeper.current.tls.cert, before)
})

t.test('replicas that share a folder end up with the names of both', async (t) => {
  const CERTS_DIR = scratchFolder()
  const { keeper: one } = await startKeeper(t, { CERTS_DIR, TLS_NAMES: 'one.test' })
  const { keeper: two } = await startKeeper(t, { CERTS_DIR, TLS_NAMES: 'two.test' })
  for (const keeper of [one, two, one]) await keeper.reload()
  t.equal(one.current.tls.cert, two.current.tls.cert)
  t.ok(['one.test', 'two.test'].every((name) => covers(one.current.parsed, name)))
})

t.test('while running, its own certificate is renewed, and others get a warning', async (t) => {
  const advance = fakeDate(t)
  const [own, keyless] = [{ CERTS_DIR: scratchFolder() }, { CERTS_DIR: scratchFolder() }]
  const supplied = { CERTS_DIR: folderWith(await selfSignedPair('mine')) }
  const runs = await Promise.all([own, keyless, supplied].map((each) => startKeeper(t, each)))
  rmSync(join(keyless.CERTS_DIR, caKeysIn(keyless.CERTS_DIR)[0]))
  const [before, pin] = [runs[0].keeper.current, generatedPin(own)]

  advance(815)
  await eventually(() => runs.every(({ lines }) => lines.length > 0))
  const { expires, ca } = runs[0].keeper.current
  t.strictSame(runs[0].lines, ['certificate issued again', 'reloaded'])
  t.strictSame([expires - before.expires, ca, generatedPin(own)], [815 * DAY_MS, before.ca, pin])
  t.match(runs[1].lines, [/expires soon: .* the CA's key/])
  t.match(runs[2].lines, [/expires soon: replace its files/])
  t.equal(generatedPin(supplied), undefined)
})

t.test('the server gives its CA to anyone, and follows SERVER_URL', async (t) => {
  const server = await startServer(t, { SERVER_URL: 'https://a.test/auth', CERTS_DIR: 'my tls' })
  const folder = join(server.cwd, 'my tls')
  const { status, text, headers } = await server.call('GET', '/ca.pem')
  t.strictSame([status, text], [200, read(folder, 'ca.pem')])
  t.match(headers['content-type'], 'application/x-pem-file')
  t.ok(read(folder, 'cert.pem').endsWith(text))
  const { socket } = await rawConnection(server, { ca: text, servername: 'a.test' })
  socket.destroy()

  const pin = generatedPin({ CERTS_DIR: folder })
  t.match(server.run.stderr, `--pinnedpubkey ${pin} -fsS -o ca.pem https://a.test/auth/ca.pem`)
  t.match(server.run.stderr, /--cacert 'my tls\/cert.pem' .* https:\/\/a.test\/auth\/user/)
  t.match(server.run.stderr, 'set HOST=0.0.0.0')
})

t.test('a self-signed pair of version 0.1 is left alone, with advice', async (t) => {
  const pair = await selfSignedPair('fleet-auth')
  const CERTS_DIR = folderWith(pair)
  const server = await startServerHere(t, { CERTS_DIR, TLS_NAMES: 'a.test' })
  t.strictSame(outcome(await server.call('GET', '/ca.pem')), [404, 'not_found'])
  const warning = await eventually(() => server.logs().find(({ names }) => names))
  t.strictSame(warning.names, ['a.test'])
  t.match(warning.msg, /lacks a name: .* delete cert.pem and key.pem/)
  t.strictSame([readdirSync(CERTS_DIR).length, read(CERTS_DIR, 'cert.pem')], [2, pair.cert])
  t.notMatch(server.banner, 'ca.pem')
})

t.test('a pair that is renewed behind a swapped link is served with no signal', async (t) => {
  const root = scratchFolder()
  const [old, renewed] = [await selfSignedPair('old'), await selfSignedPair('renewed')]
  function publish(name, pair) {
    mkdirSync(join(root, name))
    symlinkSync(folderWith(pair, join(root, name)), join(root, 'next'))
    renameSync(join(root, 'next'), join(root, 'live'))
  }
  publish('1', old)
  const files = {
    TLS_CERT_FILE: join(root, 'live/cert.pem'),
    TLS_KEY_FILE: join(root, 'live/key.pem')
  }
  const server = await startServerHere(t, files)
  const logged = (start) => eventually(() => server.logs().some(({ msg }) => msg.startsWith(start)))
  async function servedName() {
    const { socket } = await rawConnection(server, { ca: [old.cert, renewed.cert] })
    const { subject } = socket.getPeerCertificate()
    socket.destroy()
    return subject.CN
  }
  t.strictSame([generatedPin(files), /pinnedpubkey/.test(server.banner)], [undefined, false])

  publish('2', { cert: renewed.cert, key: old.key })
  await logged('not reloaded')
  t.equal(await servedName(), 'old')
  publish('3', renewed)
  await logged('reloaded')
  t.equal(await servedName(), 'renewed')
})
