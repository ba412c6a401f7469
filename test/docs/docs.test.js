import { spawnSync } from 'node:child_process'
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { dirname, join } from 'node:path'
import t from '../support/tap.js'
import { STATUS_OF } from '../../dist/core/errors.js'
import { basic } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { GUIDES } from '../support/guides.js'
import { checkEmbeddingExample, embeddingExample, readmeBlocks } from '../support/readme.js'
import { COMMAND, generatedAdmin, launch, ROOT, startServer } from '../support/server.js'

const HEADING = /^#+ (.*)/gm
const NOT_IN_ANCHOR = /[^\w -]/g
const LOCAL_LINK = /\]\((?!https?:)([^)#]*)#?([^)]*)\)/g

const read = (path) => readFileSync(join(ROOT, path), 'utf8')
const hasCurl = spawnSync('curl', ['--version']).status === 0

const blockWith = (text) => readmeBlocks('sh').find((block) => block.includes(text))
const runnable = (script) =>
  script.replaceAll('npx fleet-auth', `"${process.execPath}" "${COMMAND}"`)

t.test(
  "the README's first screen goes from nothing to a machine's first call and its ban",
  { skip: !hasCurl && 'needs curl' },
  async (t) => {
    const server = await startServer(t, {}, { bare: true })
    const options = { cwd: server.cwd, env: { PORT: server.port } }
    const script = runnable(blockWith('user ban')).replace(':4003', `:${server.port}`)
    const { code, stdout } = await launch('sh', ['-e', '-c', script], options).exited
    t.equal(code, 0)
    const saved = (file) => readFileSync(join(server.cwd, 'fleet-agent', file), 'utf8')
    const machine = { user: saved('name'), password: saved('password') }
    t.match(stdout, new RegExp(`^HTTP/1.1 200 OK[^]*^x-auth-user: ${machine.user}`, 'm'))
    t.match(stdout, new RegExp(`^${machine.user} +lab +active [^]*^Banned 1 user`, 'm'))
    t.equal((await server.login(machine)).status, 401)

    const auth = basic(generatedAdmin(server.cwd))
    await server.call('POST', '/fleet/unban', { auth, body: { where: { group: 'lab' } } })
    t.equal((await server.login(machine)).status, 200)
    t.equal((await server.call('GET', '/')).headers.location, 'console/')
  }
)

t.test(
  "the README's curl commands go from nothing to a token and a ban",
  { skip: !hasCurl && 'needs curl' },
  async (t) => {
    const server = await startServer(t, {}, { bare: true })
    const script = readmeBlocks('sh')
      .filter((block) => block.includes('certs/ca.pem'))
      .join('\n')
      .replaceAll('localhost:4003', `localhost:${server.port}`)
    const { code, stdout } = await launch('sh', ['-e', '-c', script], { cwd: server.cwd }).exited
    t.equal(code, 0)
    const acceptedThenRevoked =
      /^HTTP\/1.1 200 OK[^]*x-auth-user: node-1[^]*401 Unauthorized[^]*"token_revoked"/
    t.match(stdout, acceptedThenRevoked)
  }
)

t.test(
  "the README's machine elsewhere joins by the printed line, and logs in",
  { skip: !hasCurl && 'needs curl' },
  async (t) => {
    const cwd = scratchFolder()
    writeFileSync(join(cwd, '.env'), blockWith('SERVER_URL='))
    const server = await startServer(t, { HOST: 'localhost' }, { cwd, bare: true })
    const printed = await launch('sh', ['-c', runnable(blockWith('--uses'))], { cwd }).exited

    const machine = scratchFolder()
    async function onMachine(script, env) {
      const local = script.replaceAll('curl ', `curl --connect-to ::localhost:${server.port} `)
      return JSON.parse(
        (await launch('sh', ['-e', '-c', local], { cwd: machine, env }).exited).stdout
      )
    }
    const { user, password } = await onMachine(printed.stdout.trim().split('\n').at(-1))
    const { token } = await onMachine(blockWith('$NAME'), { NAME: user, PASSWORD: password })
    t.strictSame(await server.statuses(token), [200])
  }
)

t.test("the README's embedding example runs", async (t) => {
  const cwd = scratchFolder()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(ROOT, join(cwd, 'node_modules/fleet-auth'))
  symlinkSync(join(ROOT, 'node_modules/fastify'), join(cwd, 'node_modules/fastify'))
  const { source, port } = await embeddingExample()
  writeFileSync(join(cwd, 'host.mjs'), source)
  await checkEmbeddingExample(t, { file: 'host.mjs', port, cwd })
})

for (const { name, text, scripts, notRun } of GUIDES) {
  t.test(`the guide ${name} is listed, begins with commands, and is tested`, async (t) => {
    t.match(read('README.md'), `(docs/guides/${name}.md)`)
    t.match(text.split(/^## /m)[0], '```sh')
    t.ok(scripts.length > 0 || notRun.some(({ test }) => test), 'a block is run or covered')
    for (const { script, why, file, test } of notRun) {
      t.comment(`not run (${why}): ${script.split('\n')[0]}`)
      if (test) t.ok(read(file).includes(test), `covered by ${file}: ${test}`)
    }
  })
}

t.test('the API page has every error code', async (t) => {
  const page = read('docs/reference/api.md')
  const isListed = ([code, status]) => page.includes(`| ${status} | \`${code}\` |`)
  const missing = Object.entries(STATUS_OF).filter((entry) => !isListed(entry))
  t.strictSame(missing, [])
})

t.test('every link in the docs leads to a file, and to a heading in it', async (t) => {
  const pages = [
    'README.md',
    'SECURITY.md',
    'CONTRIBUTING.md',
    'certs/README.md',
    'scripts/README.md',
    'test/README.md',
    ...readdirSync(join(ROOT, 'docs'), { recursive: true })
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`)
  ]
  const anchorOf = (title) => title.toLowerCase().replace(NOT_IN_ANCHOR, '').replaceAll(' ', '-')
  const anchorsOf = (path) => [...read(path).matchAll(HEADING)].map(([, title]) => anchorOf(title))
  const linksOf = (page) =>
    [...read(page).matchAll(LOCAL_LINK)].map(([, file, anchor]) => ({
      path: file ? join(dirname(page), file) : page,
      anchor
    }))
  const isBroken = ({ path, anchor }) =>
    !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor))

  const links = pages.flatMap(linksOf)
  t.ok(links.length > 10)
  t.strictSame(links.filter(isBroken), [])
})
