import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { basic } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { checkEmbeddingExample, embeddingExample } from '../support/readme.js'
import { generatedAdmin, ROOT, startServer } from '../support/server.js'
import { openPage, signIn, startBrowser } from './browser.js'
import { advisedManifest, npmEnv as env, pack } from './projects.js'
import { optionalProgram, PEERS, succeed } from './support.js'

const PRIVATE_PATH = /^(test|data|certs|bench)\/|\.pem$|^\.env$/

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
})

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
  ['npm pack', tarball, {}],
  ['a git URL', `git+file://${ROOT}`, advisedManifest]
]

for (const [how, spec, manifest] of INSTALLS) {
  t.test(
    `installed from ${how}, the commands and console work, and a strict TypeScript host runs`,
    async (t) => {
      const cwd = scratchFolder()
      writeFileSync(
        join(cwd, 'package.json'),
        JSON.stringify({ private: true, type: 'module', ...manifest })
      )
      await succeed(
        'npm',
        [
          'install',
          '--no-audit',
          '--no-fund',
          spec,
          'fastify@5',
          'typescript@5.9',
          '@types/node@20'
        ],
        { cwd, env }
      )
      t.match(
        await succeed('npx', ['--no', '--', 'fleet-auth', '--version'], { cwd, env }),
        /^\d+\.\d+\.\d+\n$/
      )
      await servesAndAdministers(t, cwd, process.execPath)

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
