// Follows each guide. Every block must succeed, and a guide's story checks that it did its job.
import { once } from 'node:events'
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { createServer } from 'node:http'
import { dirname, join } from 'node:path'
import { json } from 'node:stream/consumers'
import { parseEnv } from 'node:util'
import t from 'tap'
import { createFirstCertificate } from '../../dist/server/tls/authority.js'
import { basic } from '../support/client.js'
import { freshDatabase, scratchFolder, sql } from '../support/database.js'
import { guideBlock, GUIDES, Reader } from '../support/guides.js'
import { eventually } from '../support/host.js'
import { freePort, generatedAdmin, launch, ROOT } from '../support/server.js'

const JOIN_KEY = /fajk_\w+/
const PIN = /sha256\/\/[\w+/=]+/
const EXAMPLE_DATABASE = /postgres:\S+/

const loginStatus = async (reader, user) => (await reader.server.login(user)).status
const tokenStatus = async (reader, token) => (await reader.server.check(token)).status

/** The fleet that the guides speak of: two machines in Berlin, which joined with the key `$ID`. */
async function joinFleet(reader) {
  const { id, key } = (await reader.admin('POST', '/join-key', { group: 'berlin', uses: 2 })).body
  reader.env.ID = id
  const joinAs = async (name) => (await reader.server.join(key, { 'user-name': name })).body
  const user = await joinAs('berlin-7')
  return { user, neighbour: await joinAs('berlin-8'), token: await reader.server.token(user) }
}

/** A service that keeps each report, with the user that the server says it came from. */
async function startCollector(t, reader) {
  const reports = []
  const collector = createServer(async (request, response) => {
    const auth = request.headers.authorization
    const { status, headers } = await reader.server.call('GET', '/verify', { auth })
    reports.push({ user: headers['x-auth-user'], ...(await json(request)) })
    response.writeHead(status).end()
  })
  await once(collector.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => collector.close())
  return { reports, url: `http://127.0.0.1:${collector.address().port}` }
}

const STORIES = {
  async 'backing-up'(t, reader, { user, token }) {
    const places = { '/var/backups/fleet-auth': scratchFolder(), '/var/lib/fleet-auth': reader.cwd }
    const { ca } = reader.server
    await reader.next({ ...places, '$(date +%F)': '2026-03-02' })
    await reader.admin('POST', '/blacklist/user', { user: 'berlin-7' })
    await reader.next(places)
    t.strictSame(reader.server.ca, ca)
    t.equal(await tokenStatus(reader, token), 401, 'the later ban is kept')
    await reader.admin('POST', '/fleet/unban', { where: { group: 'berlin' } })
    token = await reader.server.token(user)

    await reader.next()
    await reader.server.stop()
    for (const file of readdirSync(join(reader.cwd, 'data'))) {
      if (file.startsWith('fleet-auth.db')) rmSync(join(reader.cwd, 'data', file))
    }
    await reader.next()
    await reader.begin()
    t.equal(await tokenStatus(reader, token), 401, 'an export revives no token')
    t.equal(await loginStatus(reader, user), 200)
  },

  async 'banning-a-site'(t, reader, { user, neighbour, token }) {
    await reader.admin('POST', '/blacklist/user', { user: neighbour.user })
    await reader.next()
    t.equal(await tokenStatus(reader, token), 401)
    reader.env.BATCH = /(\S+) +flooded /.exec(await reader.next())[1]
    await reader.next()
    t.equal(await loginStatus(reader, user), 200)
    t.equal(await loginStatus(reader, neighbour), 401, 'an earlier ban stays')
  },

  async 'bringing-machines-in'(t, reader) {
    const printed = await reader.next()
    reader.env.STATE_DIR = scratchFolder()
    writeFileSync(join(reader.cwd, 'join-key'), JOIN_KEY.exec(printed)[0])
    await reader.next({ 'sha256//...': PIN.exec(printed)[0], '/etc/fleet-agent/': '' })
    const credentials = readFileSync(join(reader.env.STATE_DIR, 'credentials'), 'utf8')
    const [user, password] = credentials.trim().split(':')
    t.equal(await loginStatus(reader, { user, password }), 200)

    const [key] = JOIN_KEY.exec(await reader.next())
    t.match(await reader.server.join(key), { body: { user: 'berlin-7' } })
  },

  async 'changing-a-group'(t, reader, { token }) {
    t.match(await reader.next(), 'Updated 2 users')
    t.equal(await tokenStatus(reader, token), 200)
    await reader.next()
    await eventually(async () => {
      await reader.server.check(token)
      return (await reader.admin('GET', '/user/berlin-7')).body.ended_token_in_use
    })
    t.match(await reader.next(), /berlin-7 +germany/)
  },

  async 'changing-the-signing-key'(t, reader, { user, token }) {
    await reader.next()
    const newToken = await reader.server.token(user)
    t.strictSame(await reader.server.statuses(token, newToken), [200, 200])
    await reader.next()
    t.strictSame(await reader.server.statuses(token, newToken), [401, 200])
    await reader.next()
    t.equal(await tokenStatus(reader, newToken), 401)
    t.equal(await loginStatus(reader, user), 200)
  },

  async 'handling-a-leak'(t, reader, { token, neighbour }) {
    const neighboursToken = await reader.server.token(neighbour)
    await reader.next()
    t.strictSame(await reader.server.statuses(token, neighboursToken), [401, 200])
    t.match(await reader.next(), 'user.join')
    t.equal(await tokenStatus(reader, neighboursToken), 401)
    t.equal(await loginStatus(reader, neighbour), 200)
  },

  async 'importing-users'(t, reader) {
    await reader.next()
    t.match(await reader.admin('GET', '/user/depot-1'), { body: { group: 'depot' } })
  },

  async 'managing-users-with-ansible'(t, reader) {
    t.match(JSON.parse(await reader.next()), { changed: true })
  },

  async 'moving-from-poa-backend'(t, reader) {
    const old = { user: 'old-1', password: 'an old password' }
    writeFileSync(join(reader.cwd, 'users.jsonl'), JSON.stringify(old))
    await reader.next()
    t.equal(await loginStatus(reader, old), 200)
  },

  async 'protecting-rabbitmq'(t, reader) {
    await reader.next()
    const { body } = await reader.server.call('GET', '/.well-known/jwks.json')
    t.match(body.keys, [{ alg: 'ES256' }])
  },

  async 'protecting-services'(t, reader) {
    t.match(await reader.next(), /faak_\w+/)
    t.match(await reader.next(), 'x-auth-scope: metrics:write')
  },

  async 'replacing-the-ca'(t, reader, { token }) {
    const STATE_DIR = scratchFolder()
    const read = (...path) => readFileSync(join(...path), 'utf8')
    const generatedCa = () => read(reader.cwd, 'certs/ca.pem')
    const joinScript = (env) =>
      launch('sh', [join(ROOT, 'examples/join.sh')], { env: { STATE_DIR, ...env } }).exited
    async function joinMachine() {
      const { key } = (await reader.admin('POST', '/join-key', {})).body
      const [pin] = PIN.exec(reader.server.run.stderr)
      rmSync(STATE_DIR, { recursive: true })
      await joinScript({ SERVER_URL: reader.server.url, PIN: pin, JOIN_KEY: key })
    }
    /** The machine's daily run complains unless it still trusts the server. */
    async function trustedAfterStep() {
      await reader.next()
      t.match(await joinScript(), { code: 0, stderr: /^$/ })
      return read(STATE_DIR, 'ca.pem')
    }

    await joinMachine()
    const old = generatedCa()
    const announced = await trustedAfterStep()
    t.match(await reader.next(), 'berlin-7', 'a client that reports no CA would be stranded')
    const swapped = await trustedAfterStep()
    const next = generatedCa()
    t.not(next, old)
    t.strictSame([announced, swapped, await trustedAfterStep()], [old + next, next + old, next])
    t.equal(await tokenStatus(reader, token), 200)

    await reader.next()
    t.match(await joinScript(), { stderr: /does not vouch/ }, 'after a leak, it needs a visit')

    await joinMachine()
    const own = scratchFolder()
    await createFirstCertificate({ CERTS_DIR: own })
    for (const [from, to] of Object.entries({ ca: 'root', cert: 'cert', key: 'key' })) {
      copyFileSync(join(own, `${from}.pem`), join(reader.cwd, `own-${to}.pem`))
    }
    const [both, root] = [generatedCa() + read(own, 'ca.pem'), read(own, 'ca.pem')]
    t.strictSame([await trustedAfterStep(), await trustedAfterStep()], [both, both])
    t.equal(await trustedAfterStep(), root)
  },

  async 'resetting-an-admin-password'(t, reader) {
    const statusOf = async (admin) =>
      (await reader.server.call('GET', '/fleet', { auth: basic(admin) })).status
    const old = generatedAdmin(reader.cwd)
    const [user, password] = (await reader.next()).trim().split(':')
    await eventually(async () => (await statusOf(old)) === 401)
    t.equal(await statusOf({ user, password }), 200)
  },

  async 'riding-out-an-outage'(t, reader) {
    const printed = await reader.next({ 9464: String(await freePort()) })
    t.equal(printed, 'fleet_auth_outage_grace_active 0\n')
  },

  async 'rotating-passwords'(t, reader, { user }) {
    const [password] = /fa[\da-f]{40}/.exec(await reader.next())
    t.equal(await loginStatus(reader, { ...user, password }), 200)
    t.equal(await loginStatus(reader, user), 200)
  },

  async 'running-behind-a-proxy'(t, reader) {
    await reader.next()
    t.match(reader.server.url, /^http:/)
  },

  async 'running-replicas'(t, reader, { user }) {
    const database = await freshDatabase()
    await reader.next({ [EXAMPLE_DATABASE.exec(reader.scripts[0])[0]]: database })
    t.equal(await loginStatus(reader, user), 200)
    t.equal((await sql(database, 'select * from fleet_auth_users')).length, 2)
  },

  async 'sending-data-from-a-machine'(t, reader) {
    const printed = await reader.next()
    const [root, collector] = [scratchFolder(), await startCollector(t, reader)]
    const values = {
      'sha256//...': PIN.exec(printed)[0],
      'fajk_...': JOIN_KEY.exec(printed)[0],
      'https://collector.example.com': collector.url,
      '/usr/bin/node': process.execPath
    }
    for (const parent of ['/opt', '/etc', '/run', '/var/lib']) {
      values[`${parent}/fleet-agent`] = `${root}${parent}/fleet-agent`
    }
    const block = (language) =>
      Object.entries(values).reduce(
        (text, [example, value]) => text.replaceAll(example, value),
        guideBlock('sending-data-from-a-machine', language)
      )
    await reader.next(values)

    // What systemd would do with the unit.
    const unit = parseEnv(block('ini').replace(/^\[.*/gm, ''))
    const STATE_DIR = join(root, 'var/lib', unit.StateDirectory)
    const tokenFile = join(root, 'run', unit.RuntimeDirectory, 'token')
    mkdirSync(dirname(tokenFile), { recursive: true })
    const env = { ...parseEnv(readFileSync(unit.EnvironmentFile, 'utf8')), STATE_DIR }
    const [node, ...args] = unit.ExecStart.split(' ')
    const agent = launch(node, args, { env })
    t.teardown(() => agent.stop())
    await eventually(() => existsSync(tokenFile))
    t.equal(await tokenStatus(reader, readFileSync(tokenFile, 'utf8')), 200)
    t.equal(statSync(tokenFile).mode & 0o777, 0o640)

    reader.env.STATE_DIR = STATE_DIR
    await reader.next(values)

    mkdirSync(join(root, 'node_modules'))
    symlinkSync(ROOT, join(root, 'node_modules/fleet-auth'))
    const program = block('js').replace('fleet-auth-client', 'fleet-auth/client')
    writeFileSync(join(root, 'report.mjs'), program)
    t.equal((await launch(node, ['report.mjs'], { cwd: root, env }).exited).stdout, '200\n')
    const readName = () => readFileSync(join(STATE_DIR, 'name'), 'utf8')
    const report = { user: readName(), load: Number }
    t.match(collector.reports, [report, report], 'from cron and from Node, as one user')

    await agent.stop()
    t.match(await reader.next(values), /Token: +accepted/)
    await reader.next(values)
    const rejoined = readName()
    t.not(rejoined, report.user, 'it has joined again')
    t.match(await reader.next(values), /^\d+\.\d+\.\d+/m, 'the upgraded agent runs')

    await reader.next(values)
    await launch(node, ['report.mjs'], { cwd: root, env }).exited
    t.not(readName(), rejoined, 'a copy of the image is another user')
  },

  async 'setting-up-alerts'(t, reader) {
    const printed = await reader.next({ 9464: String(await freePort()) })
    t.match(printed, 'fleet_auth_users_banned{group="berlin"} 0')
  },

  async 'watching-the-fleet'(t, reader) {
    t.match(await reader.next(), /berlin-7[^]*user\.join/)
  },

  async 'working-from-anywhere'(t, reader, { token }) {
    const API_KEY = /faak_\w+/
    const [server, elsewhere] = [reader.cwd, scratchFolder()]
    function nextIn(folder) {
      reader.cwd = folder
      return reader.next()
    }
    copyFileSync(join(server, 'certs/ca.pem'), join(elsewhere, 'ca.pem'))
    writeFileSync(join(elsewhere, 'api-key'), API_KEY.exec(await nextIn(server))[0])
    await nextIn(elsewhere)
    t.equal(await tokenStatus(reader, token), 401)

    const printed = await nextIn(server)
    reader.env.FLEET_AUTH_API_KEY = API_KEY.exec(printed)[0]
    reader.env.OLD_ID = /^Id +(\w+)/.exec(printed)[1]
    const { key } = JSON.parse(await nextIn(elsewhere))
    await nextIn(server)
    await nextIn(server)
    t.match(await reader.server.join(key), { body: { error: 'join_key_revoked' } })
  }
}

t.jobs = 2
for (const guide of GUIDES.filter(({ scripts }) => scripts.length > 0)) {
  t.test(guide.name, async (t) => {
    const reader = new Reader(t, guide)
    await reader.begin()
    await STORIES[guide.name]?.(t, reader, await joinFleet(reader))
    await t.resolves(reader.finish(), 'every block succeeds')
  })
}

t.test('every story has its guide', async (t) => {
  const isRun = (story) => GUIDES.some(({ name, scripts }) => name === story && scripts.length > 0)
  t.strictSame(
    Object.keys(STORIES).filter((story) => !isRun(story)),
    []
  )
})
