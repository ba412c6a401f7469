// The workloads' guide and its two examples, with a real Kubernetes API server and the real agent.
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import t from 'tap'
import { parse, parseAllDocuments } from 'yaml'
import { createChecker } from '../../dist/client/index.js'
import { scratchFolder } from '../support/database.js'
import { GUIDES, pathWithCommand } from '../support/guides.js'
import { eventually } from '../support/host.js'
import { freePort, launch, ROOT, startServer } from '../support/server.js'
import { skip, startKubernetes } from './kubernetes.js'
import { optionalProgram, succeed } from './support.js'

const env = { PATH: pathWithCommand(), PORT: await freePort(), HOST: '127.0.0.1' }
const server = await startServer(t, env, { bare: true })
const shell = (script) => succeed('sh', ['-e', '-c', script], { cwd: server.cwd, env })
const guide = GUIDES.find(({ name }) => name === 'workloads')
const blocks = [...guide.scripts, ...guide.notRun.map(({ script }) => script)]
const block = (text) => blocks.find((script) => script.includes(text))

async function listen(handler) {
  const service = createServer(handler).listen(0, '127.0.0.1')
  await once(service, 'listening')
  t.teardown(() => service.close())
  return `http://127.0.0.1:${service.address().port}`
}

const { key: apiKey } = JSON.parse(await shell('fleet-auth api-key create c --role checker --json'))
const ca = readFileSync(join(server.cwd, 'certs/ca.pem'))
const checker = createChecker({ url: server.url, apiKey, ca })
t.teardown(checker.close)
const reports = []
const collector = await listen((request, response) => {
  response.on('finish', () => reports.push([response.statusCode, request.agent?.user]))
  checker.guard('reports:write')(request, response, () => response.end())
})

/** An example, filled in with what `trust put` printed. */
function example(file, printed) {
  const [, url, pin] = /^SERVER_URL=(\S+) PIN='?([^' ]+)/m.exec(printed)
  return readFileSync(join(ROOT, 'examples', file), 'utf8')
    .replaceAll('https://auth.example.com:4003', url)
    .replace('sha256//...', pin)
    .replace('https://collector.example.com', collector)
}

/** Applies the manifest, and does a kubelet's part, with processes and folders. */
async function deploy(t, cluster, manifest, namespace) {
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' }
  await cluster.create({
    apiVersion: 'v1',
    kind: 'Namespace',
    metadata: { name: namespace, labels }
  })
  const objects = parseAllDocuments(
    manifest.replaceAll('namespace: shop', `namespace: ${namespace}`)
  )
  const created = []
  for (const object of objects) created.push(await cluster.create(object.toJS()))
  const [, configMap, ...deployments] = created
  const [spec, ofCollector] = deployments.map((deployment) => deployment.spec.template.spec)
  const metadata = { name: 'reporter-1', namespace }
  const pod = await cluster.create({ apiVersion: 'v1', kind: 'Pod', metadata, spec })

  const collectorPod = { metadata: { name: 'collector-1', namespace }, spec: ofCollector }
  await cluster.create({
    apiVersion: 'v1',
    kind: 'ServiceAccount',
    metadata: { name: 'default', namespace }
  })
  await cluster.create({ apiVersion: 'v1', kind: 'Pod', ...collectorPod })

  const [root, port] = [scratchFolder(), await freePort()]
  const inPod = (text) => text.replace(/\/(run|opt)\//g, `${root}$&`).replace(/:4004\b/, `:${port}`)
  const identity = await cluster.tokenFor(pod)
  const variables = Object.entries(configMap.data).map(([name, text]) => [name, inPod(text)])
  const containers = [...spec.initContainers, ...spec.containers, ...ofCollector.initContainers]
  for (const { mountPath } of containers.flatMap(({ volumeMounts }) => volumeMounts)) {
    mkdirSync(root + mountPath, { recursive: true })
  }
  writeFileSync(inPod('/run/identity/token'), identity)
  function start(container) {
    const { command, args = [] } = containers.find(({ name }) => name === container)
    const [program, ...rest] = [...command, ...args].map(inPod)
    const run = launch(program, rest, { env: Object.fromEntries(variables), detached: true })
    // The whole group, as the app's shell has a child.
    t.teardown(() => run.ended || process.kill(-run.child.pid, 'SIGKILL'))
    return run
  }
  t.has(await start('fetch-agent').exited, { code: 0, stderr: '' })
  const agent = start('fleet-agent')
  await eventually(() => agent.ended || existsSync(inPod('/run/fleet-agent/token')), 60_000)
  async function report() {
    start('app')
    await eventually(() => reports.length > 0, 60_000)
    return reports.pop()
  }
  /** Resolves, once both probes pass, to a function that checks the app's token there. */
  async function startSidecar() {
    t.strictSame(ofCollector.initContainers[0], spec.initContainers[0], 'it is fetched alike')
    writeFileSync(inPod('/run/secret/checker-key'), apiKey)
    start('sidecar')
    const { startupProbe, readinessProbe } = ofCollector.initContainers[1]
    for (const { exec } of [startupProbe, readinessProbe]) {
      const [program, ...args] = exec.command.map(inPod)
      await eventually(async () => (await launch(program, args).exited).code === 0, 60_000)
    }
    const headers = { authorization: `Bearer ${readFileSync(inPod('/run/fleet-agent/token'))}` }
    return async () => (await fetch(`http://127.0.0.1:${port}/verify`, { headers })).status
  }
  return { agent, identity, report, startSidecar }
}

t.test('pods log in with the tokens of a real API server', { skip }, async (t) => {
  const cluster = await startKubernetes(t)
  const put = block('trust put shop').replace(
    'https://kubernetes.default.svc.cluster.local',
    cluster.url
  )
  writeFileSync(join(server.cwd, 'cluster-keys.json'), await cluster.call('/openid/v1/jwks'))
  const manifest = example('kubernetes.yaml', await shell(put.replace(/^kubectl .*/gm, '')))

  const pod = await deploy(t, cluster, manifest, 'shop')
  const [status, user] = await pod.report()
  t.equal(status, 200, 'a guarded service accepts the pod')
  t.ok(guide.text.includes(user), `the guide has its name, ${user}`)

  const askSidecar = await pod.startSidecar()
  t.equal(await askSidecar(), 200, "so does the collector's sidecar")

  const stranger = await deploy(t, cluster, manifest, 'other')
  t.match(await stranger.agent.exited, { code: 1, stderr: /refused.*kubernetes\.io\/namespace/ })

  await t.test('discovery works with its CA, once the cluster allows it', async (t) => {
    const rbac = 'rbac.authorization.k8s.io'
    const [, role, group] = /--clusterrole[= ](\S+)[^]*--group[= ](\S+)/.exec(block('clusterrole'))
    await cluster.create({
      apiVersion: `${rbac}/v1`,
      kind: 'ClusterRoleBinding',
      metadata: { name: 'discovery' },
      roleRef: { apiGroup: rbac, kind: 'ClusterRole', name: role },
      subjects: [{ apiGroup: rbac, kind: 'Group', name: group }]
    })
    const printed = await shell(`fleet-auth trust put found --issuer ${cluster.url} \
      --issuer-ca-file ${cluster.caFile} --claim 'sub=system:serviceaccount:other:*' \
      --user-claim /kubernetes.io/pod/uid`)
    writeFileSync(join(server.cwd, 'identity-token'), stranger.identity)
    const line = /^SERVER_URL=.*/m.exec(printed)[0].replace('agent.mjs', `${ROOT}dist/agent.mjs`)
    t.match(await checker.verify((await shell(line)).trim()), { user: /^found\/[0-9a-f-]{36}$/ })
  })

  await shell(block('user ban'))
  t.equal(await askSidecar(), 401)
  t.strictSame(await pod.report(), [401, undefined], 'a ban stops its next request')
  const logs = [server.run.stdout, pod.agent.stderr, stranger.agent.stderr].join()
  for (const { identity } of [pod, stranger]) t.notOk(logs.includes(identity.split('.')[2]))
})

t.test("the GitHub job's shell logs in, with a mock of GitHub's token endpoint", async (t) => {
  const { publicKey, privateKey } = await generateKeyPair('RS256')
  const keys = [{ ...(await exportJWK(publicKey)), kid: 'one' }]
  writeFileSync(join(server.cwd, 'mock-keys.json'), JSON.stringify({ keys }))
  const github = await listen(async ({ url, headers }, response) => {
    const query = new URL(url, github).searchParams
    if (headers.authorization !== 'Bearer of-the-job') return response.writeHead(401).end()
    const value = await new SignJWT({ repository_id: '4711', ref: query.get('ref') })
      .setProtectedHeader({ alg: 'RS256', kid: 'one' })
      .setIssuer('https://token.actions.githubusercontent.com')
      .setSubject(`repo:example/shop:ref:${query.get('ref')}`)
      .setAudience(query.get('audience'))
      .setExpirationTime('5m')
      .sign(privateKey)
    response.end(JSON.stringify({ value }))
  })
  const printed = await shell(`${block('trust put ci').trim()} --jwks-file mock-keys.json`)
  const { env: ofJob, steps } = parse(example('github-actions.yml', printed)).jobs.report
  const GITHUB_ENV = join(scratchFolder(), 'env')
  const run = (step, more) =>
    launch('bash', ['-e', '-c', step.run], { env: { ...ofJob, GITHUB_ENV, ...more } }).exited
  const logIn = (ref) =>
    run(steps[0], {
      ACTIONS_ID_TOKEN_REQUEST_URL: `${github}/token?ref=${ref}`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: 'of-the-job'
    })

  t.match(await logIn('refs/heads/other'), { code: 1, stderr: /invalid_grant.*ref/ })
  const { stdout } = await logIn('refs/heads/main')
  const [, FLEET_TOKEN] = /^FLEET_TOKEN=(.+)\n$/.exec(readFileSync(GITHUB_ENV, 'utf8'))
  t.equal(stdout, `::add-mask::${FLEET_TOKEN}\n`)
  t.has(await run(steps[1], { FLEET_TOKEN }), { code: 0 })
  t.match(reports.pop(), [200, /^ci\//])
})

const actionlint = optionalProgram('ACTIONLINT')
t.test('actionlint accepts the GitHub job', { skip: actionlint.skip }, async (t) => {
  const file = join(ROOT, 'examples/github-actions.yml')
  t.has(spawnSync(actionlint.path, [file], { encoding: 'utf8' }), { status: 0, stdout: '' })
})
