import { execSync, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import https from 'node:https'
import { join } from 'node:path'
import t from '../support/tap.js'
import { joinLine } from '../../dist/core/joining/join-command.js'
import { selfSignedPair } from '../support/certificates.js'
import { scratchFolder } from '../support/database.js'
import { freePort, launch, ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { lossyProxy } from './lossy-proxy.js'

const TOOLS = 'sh od tr sed uname sync ln mv rm mkdir chmod sleep'.split(' ')
const TRY_LATER = 75
const COPIES = ['name', 'password', 'url']

/** A PATH with only the tools that the script may need, whose curl notes its command lines. */
function toolbox() {
  const PATH = scratchFolder()
  const locate = (tool) => execSync(`command -v ${tool}`, { encoding: 'utf8' }).trim()
  for (const tool of TOOLS) symlinkSync(locate(tool), join(PATH, tool))
  const commandLog = join(PATH, 'commands')
  const curl = `#!/bin/sh\necho "$@" >>'${commandLog}'\nexec '${locate('curl')}' "$@"\n`
  writeFileSync(join(PATH, 'curl'), curl, { mode: 0o755 })
  return { PATH, commandLog }
}

const hasCurl = spawnSync('curl', ['--version']).status === 0

t.test('join.sh', { skip: !hasCurl && 'needs curl' }, async (t) => {
  const server = await startServerHere(t)
  const [PIN] = /sha256\/\/\S+/.exec(server.banner)
  const { PATH, commandLog } = toolbox()

  function newMachine(settings) {
    const STATE_DIR = join(scratchFolder(), 'agent state')
    const usual = { PATH, STATE_DIR, SERVER_URL: server.url, PIN, TRIES: 1, ...settings }
    const script = join(ROOT, 'examples/join.sh')
    return {
      folder: STATE_DIR,
      boot: (env) => launch('sh', [script], { env: { ...usual, ...env } }).exited,
      copies: () => COPIES.map((file) => readFileSync(join(STATE_DIR, file), 'utf8')),
      credentials() {
        const saved = readFileSync(join(STATE_DIR, 'credentials'), 'utf8')
        const [user, password] = saved.trimEnd().split(':')
        return { user, password }
      }
    }
  }
  const loginStatus = async (credentials) => (await server.login(credentials)).status
  async function namesJoinedWith({ id }) {
    const { body } = await server.admin('GET', `/user?joined_with=${id}`)
    return body.map(({ user }) => user)
  }

  await t.test('joins under the pin, keeps its secrets, and then needs no server', async (t) => {
    const { key } = await server.joinKey({ prefix: 'site-' })
    const JOIN_KEY_FILE = join(scratchFolder(), 'key')
    writeFileSync(JOIN_KEY_FILE, `${key}\r\n`)
    const machine = newMachine({ JOIN_KEY_FILE, AGENT_PREFIX: 'site-' })
    const run = await machine.boot()
    t.match(run, { code: 0, stdout: /^Joined as site-/, stderr: /^$/ })
    const credentials = machine.credentials()
    t.equal(await loginStatus(credentials), 200)

    t.strictSame(readdirSync(machine.folder), [
      'ca.pem',
      'credentials',
      'joined',
      'joined-with',
      'name',
      'password',
      'url'
    ])
    t.strictSame(machine.copies(), [credentials.user, credentials.password, server.url])
    t.equal(statSync(join(machine.folder, 'password')).mode & 0o777, 0o600)
    t.equal(statSync(join(machine.folder, 'credentials')).mode & 0o777, 0o600)
    const caIn = (folder) => readFileSync(join(folder, 'ca.pem'), 'utf8')
    t.equal(caIn(machine.folder), caIn(join(server.cwd, 'certs')))
    const visible = readFileSync(commandLog, 'utf8') + run.stdout
    t.match(visible, '/join')
    t.notMatch(visible, key)
    t.notMatch(visible, credentials.password)

    t.match(await machine.boot({ SERVER_URL: '', JOIN_KEY_FILE: '' }), { code: 0 })
    t.strictSame(machine.credentials(), credentials)
  })

  await t.test('fills in a folder of version 0.2, and follows its credentials', async (t) => {
    const machine = newMachine({ JOIN_KEY: (await server.joinKey()).key })
    await machine.boot()
    const { user, password } = machine.credentials()
    for (const file of COPIES) rmSync(join(machine.folder, file))
    t.match(await machine.boot({ JOIN_KEY: '' }), { code: 0, stderr: /^$/ })
    t.strictSame(machine.copies(), [user, password, server.url])

    rmSync(join(machine.folder, 'joined-with'))
    t.match(await machine.boot(), { code: 0, stderr: /^$/ }, 'with a key that it cannot compare')

    writeFileSync(join(machine.folder, 'credentials'), `${user}:a later password\n`)
    writeFileSync(join(machine.folder, 'name'), `${user}\n`)
    t.match(await machine.boot({ SERVER_URL: '', JOIN_KEY: '' }), { code: 0, stderr: /^$/ })
    t.strictSame(machine.copies(), [user, 'a later password', server.url])

    t.match(await machine.boot({ SERVER_URL: `https://127.0.0.1:${await freePort()}` }), {
      code: TRY_LATER
    })
    t.equal(machine.copies()[2], server.url, 'an address that does not answer is not taken')
    t.match(await machine.boot({ SERVER_URL: `${server.url}/wrong` }), { code: 1 })
    t.equal(machine.copies()[2], server.url, 'nor is one where no login succeeds')

    writeFileSync(join(machine.folder, 'credentials'), '')
    t.match(await machine.boot(), { code: 1, stderr: /Cannot read name:password/ })
    t.equal(machine.copies()[1], 'a later password', 'the last copy is not lost')
  })

  await t.test('once joined, takes only CAs that vouch for a server that it trusts', async (t) => {
    const machine = newMachine({ JOIN_KEY: (await server.joinKey()).key })
    await machine.boot()
    const [cert, key, ca] = ['cert', 'key', 'ca'].map((name) =>
      readFileSync(join(server.cwd, 'certs', `${name}.pem`), 'utf8')
    )
    const stranger = await selfSignedPair('stranger')
    const both = ca + stranger.cert
    const saved = () => readFileSync(join(machine.folder, 'ca.pem'), 'utf8')
    async function bootAgainst(pair, answer) {
      const peer = https.createServer(pair, (_request, response) => answer(response))
      await once(peer.listen(0, 'localhost'), 'listening')
      t.teardown(() => peer.close().closeAllConnections())
      writeFileSync(join(machine.folder, 'url'), `https://localhost:${peer.address().port}`)
      return machine.boot({ SERVER_URL: '', PIN: '' })
    }

    const replicas = [both, ca]
    for (const [what, pair, answer, stderr] of [
      ['another CA alone', { cert, key }, (reply) => reply.end(stranger.cert), /stays as it is/],
      ['no certificate', { cert, key }, (reply) => reply.end('<html>'), /stays as it is/],
      ['an empty reply', { cert, key }, (reply) => reply.end(), /stays as it is/],
      ['replicas that differ', { cert, key }, (reply) => reply.end(replicas.shift()), /stays/],
      ['an error', { cert, key }, (reply) => reply.writeHead(503).end(both), /^$/],
      ['a reply that never ends', { cert, key }, (reply) => reply.write(both), /^$/],
      ['a stranger', stranger, (reply) => reply.end(both), /does not vouch/]
    ]) {
      t.match(await bootAgainst(pair, answer), { code: 0, stderr }, what)
      t.equal(saved(), ca)
    }
    t.match(await bootAgainst({ cert, key }, (reply) => reply.end(both)), { code: 0, stderr: /^$/ })
    t.equal(saved(), both)
  })

  await t.test('runs at the same time make one user', async (t) => {
    const key = await server.joinKey({ uses: 5 })
    const machine = newMachine({ JOIN_KEY: key.key })
    const runs = await Promise.all([1, 2, 3, 4].map(() => machine.boot()))
    t.strictSame(new Set(runs.map(({ code }) => code)), new Set([0]))
    t.strictSame(await namesJoinedWith(key), [machine.credentials().user])
  })

  async function afterLostReply(t) {
    const key = await server.joinKey()
    const proxy = await lossyProxy(t, server)
    const machine = newMachine({ JOIN_KEY: key.key, SERVER_URL: proxy.url })
    t.match(await machine.boot(), { code: TRY_LATER, stderr: /Run this again later/ })
    return { key, proxy, machine }
  }

  await t.test('the next run makes up for a lost reply', async (t) => {
    const { key, proxy, machine } = await afterLostReply(t)
    t.match(await machine.boot(), { code: 0 })
    t.strictSame(proxy.joins, [200, 200])
    t.strictSame(await namesJoinedWith(key), [machine.credentials().user])
    t.equal(await loginStatus(machine.credentials()), 200)
  })

  await t.test('so does the next try of the same run', async (t) => {
    const proxy = await lossyProxy(t, server)
    const machine = newMachine({ JOIN_KEY: (await server.joinKey()).key, SERVER_URL: proxy.url })
    t.match(await machine.boot({ TRIES: 2 }), { code: 0 })
    t.strictSame(proxy.joins, [200, 200])
  })

  await t.test('a key revoked after a lost reply keeps it out only with a ban', async (t) => {
    for (const ban of [false, true]) {
      const { key, machine } = await afterLostReply(t)
      await server.admin('POST', `/join-key/${key.id}/revoke`, { ban })
      t.match(await machine.boot(), ban ? { code: 1, stderr: /join_key_revoked/ } : { code: 0 })
    }
  })

  await t.test('a re-imaged machine gets its name back with a key for it', async (t) => {
    const AGENT_USER = 'rack "7" \\ $HOME é'
    const old = await server.create({ 'user-name': AGENT_USER })
    const machine = newMachine({ AGENT_USER })
    const taken = await machine.boot({ JOIN_KEY: (await server.joinKey()).key })
    t.match(taken, { code: 1, stderr: /409 user_exists: \w.*\n.*a key for its name/ })

    const { key } = await server.joinKey({ user: AGENT_USER })
    t.match(await machine.boot({ JOIN_KEY: key }), { code: 0 })
    t.equal(machine.credentials().user, AGENT_USER)
    t.strictSame([await loginStatus(machine.credentials()), await loginStatus(old)], [200, 401])
  })

  await t.test('sends the key only to a server that it can trust', async (t) => {
    const key = await server.joinKey()
    const machine = newMachine({ JOIN_KEY: key.key, PIN: '' })
    const otherPin = `sha256//${Buffer.alloc(32).toString('base64')}`
    t.match(await machine.boot({ PIN: otherPin }), { code: 1, stderr: /does not match PIN/ })
    t.match(await machine.boot(), { code: 1, stderr: /not trusted/ })
    t.strictSame(await namesJoinedWith(key), [])
    t.match(await machine.boot({ CURL_CA_BUNDLE: server.certFile }), { code: 0 }, 'with no pin')
  })

  await t.test('says what is wrong', async (t) => {
    const { key } = await server.joinKey({ prefix: 'site-' })
    const otherSecret = key.slice(0, -40) + '0'.repeat(40)
    const cases = [
      [{}, /422 invalid_field: \w.*\nSet AGENT_PREFIX/],
      [{ JOIN_KEY: otherSecret }, /401 join_key_invalid/],
      [{ JOIN_KEY: '' }, /Set JOIN_KEY_FILE or JOIN_KEY/],
      [{ JOIN_KEY_FILE: join(scratchFolder(), 'absent') }, /names no file/],
      [{ SERVER_URL: server.url.replace('https', 'http') }, /begins with https/],
      [{ SERVER_URL: `${server.url}/wrong` }, /ca.pem gave 404/],
      [{ AGENT_USER: 'site-a:b' }, /colon/]
    ]
    for (const [env, stderr] of cases) {
      t.match(await newMachine({ JOIN_KEY: key }).boot(env), { code: 1, stderr }, stderr.source)
    }

    const machine = newMachine({ JOIN_KEY: key, AGENT_USER: 'site-1' })
    const SERVER_URL = `https://127.0.0.1:${await freePort()}`
    t.match(await machine.boot({ SERVER_URL }), { code: TRY_LATER, stderr: /No answer/ })
    t.match(await machine.boot({ AGENT_USER: 'site-2' }), { code: 0, stdout: /as site-2\./ })
  })

  await t.test('names a missing tool', async (t) => {
    for (const tool of ['curl', 'od']) {
      const { PATH } = toolbox()
      rmSync(join(PATH, tool))
      const run = await newMachine({ PATH, JOIN_KEY: 'fajk_1' }).boot()
      t.match(run, { code: 1, stderr: `Install ${tool},` })
    }
  })

  await t.test('takes a key as editors and secret stores save it', async (t) => {
    const { key } = await server.joinKey({ uses: 3 })
    const withLineEnds = { JOIN_KEY: `${key}\r\n`, PIN: `${PIN}\n`, SERVER_URL: `${server.url}\r` }
    t.match(await newMachine(withLineEnds).boot(), { code: 0 })
    for (const encoding of ['utf8', 'utf16le']) {
      const JOIN_KEY_FILE = join(scratchFolder(), 'key')
      writeFileSync(JOIN_KEY_FILE, `\ufeff${key}\r\n`, encoding)
      t.match(await newMachine({ JOIN_KEY_FILE }).boot(), { code: 0 }, encoding)
    }
  })

  await t.test('a prefix that is set after a refusal helps, and makes one user', async (t) => {
    const key = await server.joinKey({ prefix: 'site-', uses: 5 })
    const machine = newMachine({ JOIN_KEY: key.key })
    t.match(await machine.boot(), { code: 1, stderr: /Set AGENT_PREFIX/ })
    const refused = machine.credentials().user
    const runs = await Promise.all([1, 2, 3].map(() => machine.boot({ AGENT_PREFIX: 'site-' })))
    t.match(runs, [{ code: 0 }, { code: 0 }, { code: 0 }])
    t.strictSame(await namesJoinedWith(key), [`site-${refused}`])
    t.equal(await loginStatus(machine.credentials()), 200)
  })

  await t.test('a name that got in unawares is kept', async (t) => {
    const { key, machine } = await afterLostReply(t)
    const saved = machine.credentials()
    t.match(await machine.boot({ AGENT_USER: 'other' }), { code: 1, stderr: /earlier run joined/ })
    t.match(await machine.boot({ AGENT_PREFIX: 'other-' }), { code: 0 })
    t.strictSame([machine.credentials(), await namesJoinedWith(key)], [saved, [saved.user]])
  })

  await t.test('the join command fails with the reason, and its shell goes on', async (t) => {
    for (const target of [{ pin: PIN, hasCa: true }, { pin: PIN }, {}]) {
      const line = joinLine({ url: server.url, ...target }, (await server.joinKey()).key)
      const options = { cwd: scratchFolder(), env: { PATH, CURL_CA_BUNDLE: server.certFile } }
      const paste = () => launch('sh', ['-c', `${line}; echo "status $?$r"`], options).exited
      t.match((await paste()).stdout, /^\{.*"password":"fa\w+".*\}\nstatus 0\n$/)
      t.match((await paste()).stdout, /^\{"error":"join_key_used_up".*\}\nstatus 1\n$/)
    }
  })
})
