import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import t from '../support/tap.js'
import { createClient, MSGPACK, msgpack, userPath } from '../support/client.js'
import { eventually, SECRET } from '../support/host.js'
import { freePort, launch, ROOT, startServer } from '../support/server.js'
import { lossyProxy } from './lossy-proxy.js'

t.test(
  'the example agent reports to the example collector, and logs in again after a 401',
  async (t) => {
    // A first run of the server leaves a certificate where the examples look for one.
    const { cwd, ca, certFile, stop } = await startServer(t, {}, { bare: true })
    await stop()
    function runExample(name, env) {
      const run = launch(process.execPath, [join(ROOT, 'dist/examples', name)], { cwd, env })
      t.teardown(() => run.stop())
      return run
    }

    const [PORT, admin] = [await freePort(), { user: 'admin', password: 'a long password' }]
    const collector = runExample('collector.js', {
      PORT,
      JWT_SECRET: SECRET,
      ADMIN_PASSWORD: admin.password
    })
    await eventually(() => collector.stdout.includes('listening'))
    const [open, auth] = ['', '/auth'].map((prefix) =>
      createClient(`https://localhost:${PORT}${prefix}`, { ca, admin, keepAlive: false })
    )
    const user = await auth.create()
    for (const path of ['/ping', '/data']) {
      const statuses = await Promise.all(
        ['Bearer', `Bearer ${await auth.token(user)}`].map(
          async (header) => (await open.call('POST', path, { auth: header, body: {} })).status
        )
      )
      t.strictSame(statuses, [401, 200], path)
    }

    const packed = {
      auth: `Bearer ${await auth.token(user)}`,
      raw: msgpack.pack({ id: 'n1' }),
      headers: { 'content-type': MSGPACK }
    }
    t.equal(
      (await open.call('POST', '/data', packed)).status,
      200,
      'MessagePack, as the original agent posts'
    )

    const agent = runExample('agent.js', {
      NODE_EXTRA_CA_CERTS: certFile,
      COLLECTOR_URL: open.url,
      AGENT_USER: user.user,
      AGENT_PASSWORD: user.password,
      INTERVAL_MS: 50
    })
    await eventually(() => agent.stdout.includes('reported: 200'))
    await auth.admin('PATCH', userPath(user.user), { active: false })
    await eventually(() => agent.stdout.includes('not reported'))
    await auth.admin('PATCH', userPath(user.user), { active: true })
    await eventually(() => agent.stdout.endsWith('reported: 200\n'))
    t.match(agent.stdout, /^(reported: 200\n)+(not reported: .+\n|reported: 401\n)+reported: 200\n/)
    t.match(collector.stdout, `"user":"${user.user}","report":{"load":`)
    await agent.stop()

    await t.test('an agent joins on its first start, though the reply is lost', async (t) => {
      const { key, id } = await auth.joinKey({ prefix: 'site-', group: 'site' })
      const proxy = await lossyProxy(t, { cwd, port: PORT })
      const env = {
        NODE_EXTRA_CA_CERTS: certFile,
        COLLECTOR_URL: proxy.url,
        AGENT_PREFIX: 'site-',
        INTERVAL_MS: 50
      }
      const first = runExample('agent.js', { ...env, JOIN_KEY: key })
      await eventually(() => first.stdout.includes('reported: 200'))
      await first.stop()
      t.match(first.stdout, /^not reported: /)
      t.strictSame(proxy.joins, [200, 200])

      const file = join(cwd, 'data/agent/credentials')
      t.equal(statSync(file).mode & 0o777, 0o600)
      const [name] = readFileSync(file, 'utf8').split(':')
      const { body: users } = await auth.admin('GET', `/user?joined_with=${id}&details=true`)
      t.match(users, { length: 1, 0: { user: name, group: 'site' } })

      const second = runExample('agent.js', env)
      await eventually(() => second.stdout.includes('reported: 200'))
      await second.stop()
      t.match(second.stdout, /^reported: 200\n/, 'a later start needs no key')
    })
  }
)
