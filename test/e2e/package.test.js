import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { basic, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually, SECRET } from '../support/host.js'
import { checkEmbeddingExample, embeddingExample, readmeBlocks } from '../support/readme.js'
import { freePort, generatedAdmin, launch, ROOT, startServer } from '../support/server.js'
import { startAddonMirror } from './addon-mirror.js'
import { openPage, signIn, startBrowser } from './browser.js'
import { npmEnv as env, pack } from './projects.js'
import { optionalProgram, PEERS, succeed } from './support.js'

const PRIVATE_PATH = /^(test|data|certs|bench)\/|\.pem$|^\.env$/
const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))

const { folder: packed, tarball, files } = await pack()
const browser = await startBrowser(t)

t.test('the tarball is clean, and holds nothing private', async (t) => {
  t.match(
    await succeed(join(PEERS, 'publint'), ['run', '--strict', tarball], { cwd: packed }),
    'All good'
  )
  t.match(
    await succeed(join(PEERS, 'attw'), ['--profile', 'esm-only', tarball], { cwd: packed }),
    /node16 \(from ESM\).*🟢/
  )
  const privatePaths = files.map(({ path }) => path).filter((path) => PRIVATE_PATH.test(path))
  t.strictSame(privatePaths, [])
  t.notOk(
    files.some(({ path }) => /node_modules\/sqlite3\/|\.node$/.test(path)),
    'nor an addon'
  )
})

async function install(t, cwd, ...args) {
  const mirror = await startAddonMirror(t)
  const flags = ['--no-audit', '--no-fund', '--prefer-offline']
  await succeed('npm', ['install', ...flags, ...args], { cwd, env: { ...env, ...mirror.env } })
  t.strictSame(mirror.asked, [dependencies.sqlite3], 'the addon is needed once, in our version')
}

async function runsReadmeCommands(t, command) {
  const server = await startServer(t, {}, { bare: true, command: [process.execPath, command] })
  const script = readmeBlocks('sh')
    .filter((block) => /user ban|curl.*localhost/.test(block))
    .join('\n')
    .replaceAll('npx fleet-auth', `"${command}"`)
    .replaceAll('localhost:4003', `localhost:${server.port}`)
  const options = { cwd: server.cwd, env: { PORT: server.port } }
  t.match(
    await succeed('sh', ['-e', '-c', script], options),
    /^x-auth-user: [^]* lab +active [^]*^Banned 1 user[^]*200 OK[^]*"token_revoked"/m
  )
  const auth = basic(generatedAdmin(server.cwd))
  t.equal((await server.call('DELETE', '/user/node-1', { auth })).status, 204)
  await server.stop()
  t.notMatch(server.run.stdout + server.run.stderr, 'WAL-reset')
}

t.test("installed globally, the README's commands work", async (t) => {
  const prefix = scratchFolder()
  await install(t, prefix, '--global', '--prefix', prefix, tarball)
  await runsReadmeCommands(t, join(prefix, 'bin/fleet-auth'))
})

/** In a folder where a server has left its certificate. */
async function runsExamples(t, cwd) {
  function run(name, env) {
    const file = join(cwd, 'node_modules/fleet-auth/dist/examples', name)
    const example = launch(process.execPath, [file], { cwd, env })
    t.teardown(() => example.stop())
    return example
  }
  const [PORT, admin] = [await freePort(), { user: 'admin', password: 'a long password' }]
  const collector = run('collector.js', {
    PORT,
    JWT_SECRET: SECRET,
    ADMIN_PASSWORD: admin.password
  })
  await eventually(() => collector.stdout.includes('listening'))
  const [COLLECTOR_URL, caFile] = [`https://localhost:${PORT}`, join(cwd, 'certs/ca.pem')]
  const options = { ca: readFileSync(caFile), admin, keepAlive: false }
  const { key } = await createClient(`${COLLECTOR_URL}/auth`, options).joinKey()
  const agent = run('agent.js', { COLLECTOR_URL, JOIN_KEY: key, NODE_EXTRA_CA_CERTS: caFile })
  await eventually(() => agent.ended || agent.stdout)
  t.match(agent, { stdout: /^reported: 200/, stderr: /^$/ }, 'the examples run as shipped')
  await Promise.all([agent.stop(), collector.stop()])
}

async function servesAndAdministers(t, cwd, node) {
  // What `npx fleet-auth` runs. It is started directly, so that the test can end it by its id.
  const command = join(cwd, 'node_modules/.bin/fleet-auth')
  const server = await startServer(t, {}, { cwd, bare: true, command: [node, command] })
  const auth = basic(generatedAdmin(cwd))
  const body = { password: 'a chosen password' }
  const user = (await server.call('POST', '/user', { auth, body })).body
  t.strictSame(
    [await server.statuses(await server.token(user)), (await server.call('GET', '/docs')).status],
    [[200], 200]
  )

  const token = await server.token(user)
  await succeed(node, [command, 'user', 'ban', user.user], { cwd })
  t.strictSame(await server.statuses(token), [401])
  const { page, faults } = await openPage(browser, server.url)
  await page.goto(server.url)
  await signIn(page, generatedAdmin(cwd))
  await page.getByRole('link', { name: /^Banned [1-9]/ }).click()
  await page.getByRole('link', { name: user.user }).waitFor()
  t.strictSame(faults, [])
  await page.close()
  await server.stop()
}

const INSTALLS = [
  ['npm pack', tarball, '@mikro-orm/core@6.2.0'],
  ['a git URL', `git+file://${ROOT}`, '@mikro-orm/core@6.6.0']
]

for (const [how, spec, hostsOrm] of INSTALLS) {
  t.test(
    `installed from ${how} beside ${hostsOrm}, commands, console and a strict host work`,
    async (t) => {
      const cwd = scratchFolder()
      writeFileSync(join(cwd, 'package.json'), JSON.stringify({ private: true, type: 'module' }))
      const others = [hostsOrm, 'fastify@5', 'typescript@5.9', '@types/node@20']
      await install(t, cwd, '--save-exact', spec, ...others)
      await succeed('npm', ['ls', '--all'], { cwd, env })
      await runsReadmeCommands(t, join(cwd, 'node_modules/.bin/fleet-auth'))
      t.match(
        await succeed('npx', ['--no', '--', 'fleet-auth', '--version'], { cwd, env }),
        /^\d+\.\d+\.\d+\n$/
      )
      await servesAndAdministers(t, cwd, process.execPath)
      await runsExamples(t, cwd)

      const { source, port } = await embeddingExample()
      writeFileSync(
        join(cwd, 'host.ts'),
        `${source}
      // @ts-expect-error The host's types are its own.
      void [app.jwt]
      // @ts-expect-error The plugins inside are out of sight.
      void [app.fleetUsers]`
      )
      const flags = [
        '--strict',
        '--exactOptionalPropertyTypes',
        '--module',
        'nodenext',
        '--target',
        'es2022',
        '--listFiles'
      ]
      const compiled = await succeed(join(cwd, 'node_modules/.bin/tsc'), [...flags, 'host.ts'], {
        cwd
      })
      t.notMatch(
        compiled,
        /mikro-orm|fast-jwt|@fastify\/jwt/,
        'no type of the ORM or the JWT library is public'
      )

      await t.test('the host', (t) => checkEmbeddingExample(t, { file: 'host.js', port, cwd }))

      if (how !== 'npm pack') return
      const { path: node, skip } = optionalProgram('NODE_24')
      await t.test('all of it on Node 24', { skip }, async (t) => {
        t.match(await succeed(node, ['--version']), /^v24\./)
        await servesAndAdministers(t, cwd, node)
        await checkEmbeddingExample(t, { file: 'host.js', port, cwd, node })
      })
    }
  )
}
