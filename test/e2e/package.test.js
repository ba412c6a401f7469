import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { basic } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { checkEmbeddingExample, embeddingExample } from '../support/readme.js'
import { generatedAdmin, ROOT, startServer } from '../support/server.js'
import { advisedManifest, npmEnv as env, pack } from './projects.js'
import { PEERS, succeed } from './support.js'

const PRIVATE_PATH = /^(test|data|certs|bench)\/|\.pem$|^\.env$/

const { folder: packed, tarball, files } = await pack()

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

async function servesALogin(t, cwd, node) {
  // What `npx fleet-auth` runs. It is started directly, so that the test can end it by its id.
  const server = await startServer(
    t,
    {},
    { cwd, bare: true, command: [node, join(cwd, 'node_modules/.bin/fleet-auth')] }
  )
  const auth = basic(generatedAdmin(cwd))
  const body = { password: 'a chosen password' }
  const user = (await server.call('POST', '/user', { auth, body })).body
  t.strictSame(
    [await server.statuses(await server.token(user)), (await server.call('GET', '/docs')).status],
    [[200], 200]
  )
  await server.stop()
}

const INSTALLS = [
  ['npm pack', tarball, {}],
  ['a git URL', `git+file://${ROOT}`, advisedManifest]
]

for (const [how, spec, manifest] of INSTALLS) {
  t.test(
    `installed from ${how}, the command serves and a strict TypeScript host runs`,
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
      await servesALogin(t, cwd, process.execPath)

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

      const node = how === 'npm pack' ? join(PEERS, 'node') : process.execPath
      if (how === 'npm pack') {
        t.match(await succeed(node, ['--version']), /^v24\./)
        await servesALogin(t, cwd, node)
      }
      await checkEmbeddingExample(t, { file: 'host.js', port, cwd, node })
    }
  )
}
