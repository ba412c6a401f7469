// join.sh on a machine that has joined: tokens, doubts about the join, and joining again.
import { execSync, spawnSync } from 'node:child_process'
import { createHash, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import * as fs from 'node:fs'
import http from 'node:http'
import { hostname } from 'node:os'
import { join } from 'node:path'
import t from '../support/tap.js'
import { selfSignedPair } from '../support/certificates.js'
import { scratchFolder } from '../support/database.js'
import { freePort, launch, ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { newMachine, pinOf } from '../client/machine.js'
import { lossyProxy } from '../examples/lossy-proxy.js'

const SCRIPT = join(ROOT, 'examples/join.sh')
const has = (tool) => spawnSync('sh', ['-c', `command -v ${tool}`]).status === 0
const locate = (tool) => execSync(`command -v ${tool}`, { encoding: 'utf8' }).trim()
const shortHash = (data) => createHash('sha256').update(data).digest('hex').slice(0, 16)

const next = await selfSignedPair('next')
const nextFile = join(scratchFolder(), 'next.pem')
fs.writeFileSync(nextFile, next.cert)
const server = await startServerHere(t, { TLS_NEXT_CA_FILE: nextFile })
const other = await startServerHere(t, { AGENT_CHECK_EVERY: '10m' })
const ownCa = fs.readFileSync(join(server.cwd, 'certs/ca.pem'), 'utf8')

/** A folder with `sh`, and a curl that notes its arguments. For BusyBox it is the whole PATH. */
function toolbox(shell) {
  const folder = scratchFolder()
  const isBusyBox = shell === 'busybox'
  const tools = isBusyBox ? execSync('busybox --list', { encoding: 'utf8' }).match(/\S+/g) : ['sh']
  const program = locate(shell)
  for (const tool of tools) fs.symlinkSync(program, join(folder, tool))
  const curl = `#!/bin/sh\necho "$@" >>"$CALLS"\nexec '${locate('curl')}' "$@"\n`
  fs.writeFileSync(join(folder, 'curl'), curl, { mode: 0o755 })
  return { sh: join(folder, 'sh'), PATH: isBusyBox ? folder : `${folder}:${process.env.PATH}` }
}

async function machineWith(t, { sh, PATH }, at = server) {
  const machine = await newMachine(t, at)
  const { url, pin, stateDir, joinKey } = machine.options
  const CALLS = join(scratchFolder(), 'calls')
  const env = { PATH, CALLS, STATE_DIR: stateDir, TRIES: 1 }
  const settings = { SERVER_URL: url, PIN: pin, JOIN_KEY: joinKey }
  function run(args, more) {
    fs.writeFileSync(CALLS, '')
    return launch(sh, [SCRIPT, ...args], { env: { ...env, ...more } }).exited
  }
  return {
    ...machine,
    env,
    settings,
    run,
    join: (more) => run([], { ...settings, ...more }),
    calls: () => fs.readFileSync(CALLS, 'utf8'),
    write: (name, text) => fs.writeFileSync(machine.path(name), text),
    identity: () => ['credentials', 'url', 'ca.pem', 'joined-with'].map(machine.read),
    async token(...flags) {
      const { code, stdout, stderr } = await run(['token', ...flags])
      t.same([code, stderr], [0, ''])
      return stdout.trim()
    },
    /** Makes the shared token older by this share of its life, and its last check as old. */
    age(share) {
      const [askedAt, , life, ...rest] = machine.read('join-sh-token').split(' ')
      const then = askedAt - Math.ceil(life * share)
      fs.writeFileSync(machine.path('join-sh-token'), [then, then, life, ...rest].join(' '))
    }
  }
}

const isValid = async (token, at = server) => (await at.statuses(token))[0] === 200
const elsewhere = async () => ({
  SERVER_URL: other.url,
  PIN: pinOf(other),
  JOIN_KEY: (await other.joinKey()).key
})

for (const shell of ['dash', 'busybox']) {
  const skip = !(has(shell) && has('curl')) && `needs ${shell} and curl`
  t.test(`under ${shell}`, { skip }, async (t) => {
    const tools = toolbox(shell)

    await t.test('token joins, shares a token, and replaces one that was ended', async (t) => {
      const machine = await machineWith(t, tools)
      const first = (await machine.run(['token'], machine.settings)).stdout.trim()
      t.ok(await isValid(first))
      const { user, password } = machine.credentials()
      t.notMatch(machine.calls(), new RegExp(`${password}|fajk_`))
      t.same([await machine.token(), machine.calls()], [first, ''])

      machine.age(0.1)
      t.equal(await machine.token(), first)
      t.match(machine.calls(), /^.*\/verify\n$/)
      t.notMatch(machine.calls(), first)

      await server.admin('POST', '/blacklist/token', { token: first })
      t.notOk(await isValid(first))
      const second = await machine.token('--check-every', '1s')
      t.ok(await isValid(second))
      machine.age(0.5)
      const third = await machine.token()
      t.equal(new Set([second, third, await machine.token('--fresh')]).size, 3)

      await server.admin('POST', '/blacklist/user', { user })
      machine.age(0.1)
      t.match(await machine.run(['token']), { code: 1, stdout: /^$/, stderr: /banned/ })
    })

    await t.test('token keeps the pace that came with the login', async (t) => {
      const machine = await machineWith(t, tools, other)
      await machine.run(['token'], machine.settings)
      async function isChecked(share, ...flags) {
        machine.age(share)
        await machine.token(...flags)
        return machine.calls().includes('/verify')
      }
      t.same([await isChecked(0.1), await isChecked(0.1)], [false, true])
      t.ok(await isChecked(0.02, '--check-every', '1m'))
      for (const pace of ['', '0', '99999', '$(exit)']) {
        machine.write(
          'join-sh-token',
          machine.read('join-sh-token').replace(/.*$/, () => pace)
        )
        t.ok(await isChecked(0.02), pace)
      }
    })

    await t.test('while the server is away, a token serves until it expires', async (t) => {
      const machine = await machineWith(t, tools)
      await machine.join()
      const token = await machine.token()
      const away = `https://127.0.0.1:${await freePort()}`
      for (const file of ['url', 'join-sh-token']) {
        machine.write(file, machine.read(file).replace(server.url, away))
      }
      machine.age(0.6)
      t.match(await machine.run(['token']), { code: 0, stdout: token, stderr: /not be renewed/ })
      machine.age(0.4)
      t.match(await machine.run(['token']), { code: 75, stdout: /^$/ })
      fs.rmSync(machine.path('joined-with'))
      t.match(await machine.join({ SERVER_URL: away }), { code: 0, stderr: /Cannot tell/ })
    })

    await t.test('a login brings the next CA, and tells the server of it', async (t) => {
      const machine = await machineWith(t, tools)
      await machine.join()
      machine.write('ca.pem', ownCa)
      await machine.token()
      t.equal(machine.read('ca.pem').trim(), ownCa + next.cert.trim())
      const { version } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'))
      const bootId = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()
      const instance = shortHash(`${bootId} ${hostname()}`)
      const cas = [ownCa, next.cert].map((pem) => shortHash(new X509Certificate(pem).raw))
      const login = /.*\/session$/m.exec(machine.calls())[0]
      t.match(login, `-A fleet-join/${version} `)
      t.match(login, `-H Fleet-Agent: instance=${instance}; ca=${cas.join(',')} `)
    })

    await t.test('another server gets nothing written, until AGAIN=1 has worked', async (t) => {
      const machine = await machineWith(t, tools)
      await machine.join()
      const [before, there] = [machine.identity(), await elsewhere()]
      t.match(await machine.join(), { code: 0, stdout: /^Already joined as/ })
      for (const args of [[], ['token']]) {
        t.match(await machine.run(args, there), { code: 1, stdout: /^$/, stderr: /AGAIN=1/ })
      }
      t.match(await machine.join({ ...there, AGAIN: 1, JOIN_KEY: 'fajk_1' }), { code: 1 })
      t.same(machine.identity(), before)

      t.match(await machine.join({ ...there, AGAIN: 1 }), { code: 0, stdout: /^Joined as/ })
      t.ok(await isValid(await machine.token(), other))
      const folders = fs.readdirSync(machine.path('.')).filter((name) => /^(repl|joini)/.test(name))
      t.match(folders.join(), /^replaced-\w+$/)
      t.equal(machine.read(`${folders[0]}/credentials`), before[0])
    })

    await t.test('a new key finds out that the server has forgotten the machine', async (t) => {
      const machine = await machineWith(t, tools)
      await machine.join()
      const JOIN_KEY = (await server.joinKey()).key
      t.match(await machine.join({ JOIN_KEY }), { code: 0, stdout: /^Already/ })
      await server.admin('DELETE', `/user/${machine.read('name')}`)
      t.match(await machine.join({ JOIN_KEY }), { code: 1, stderr: /Ask an admin[^]*AGAIN=1/ })
      t.match(await machine.run(['status']), { code: 1, stderr: /token --fresh/ })
      t.match(await machine.run([], { JOIN_KEY, AGAIN: 1 }), { code: 0 })
      t.equal((await server.login(machine.credentials())).status, 200)
      t.equal(machine.read('joined-with'), JOIN_KEY.split('_')[1])
    })

    await t.test('the pin or CA_FILE mends a CA that does not vouch', async (t) => {
      const machine = await machineWith(t, tools)
      const CA_FILE = join(scratchFolder(), 'ca')
      fs.writeFileSync(CA_FILE, `\ufeff"${ownCa.replaceAll('\n', '\\n')}"\r\n`)
      t.match(await machine.join({ PIN: '', CA_FILE, AGENT_USER: `${shell}-7\r` }), { code: 0 })
      t.equal(machine.read('name'), `${shell}-7`)
      t.match(machine.calls(), `ca=${shortHash(new X509Certificate(ownCa).raw)} `)
      for (const cure of [{ PIN: pinOf(server) }, { CA_FILE }]) {
        machine.write('ca.pem', next.cert)
        t.match(await machine.run([], cure), { code: 0, stderr: /^$/ })
        t.equal(machine.read('ca.pem').trim(), ownCa + next.cert.trim())
      }
      t.match(await machine.run(['token'], { CA_FILE: SCRIPT }), { code: 1, stderr: /CA_FILE/ })
      machine.write('credentials', `\ufeff${machine.read('credentials').trim()} \r\n`)
      t.ok(await isValid(await machine.token()))
    })

    await t.test("after a lost reply, it needs the key's file no more", async (t) => {
      const machine = await machineWith(t, tools)
      t.match(await machine.join({ SERVER_URL: (await lossyProxy(t, server)).url }), { code: 75 })
      const JOIN_KEY_FILE = machine.path('deleted')
      t.match(await machine.run([], { JOIN_KEY_FILE }), { code: 0, stdout: /^Joined as/ })
    })

    await t.test('it takes turns with the Node agent, also amid a rotation', async (t) => {
      const machine = await machineWith(t, tools)
      const agent = machine.start()
      await agent.token()
      t.match(await machine.join(), { code: 0, stderr: /^$/ })
      const [first, old] = [await machine.token(), machine.read('credentials')]
      await agent.rotate()
      agent.close()
      t.not(await machine.token(), first)

      // As if the agent had been killed before the server's reply.
      const password = 'fa' + '1'.repeat(40)
      await server.admin('POST', `/user/${machine.read('name')}/password`, { password })
      machine.write('credentials', old)
      machine.write('next-password-0123456789ab', password)
      t.ok(await isValid(await machine.token('--fresh')))

      t.match(await machine.join({ ...(await elsewhere()), AGAIN: 1 }), { code: 0 })
      const byFolder = machine.start({ url: undefined, pin: undefined, joinKey: undefined })
      t.ok(await isValid(await byFolder.token(), other))
      byFolder.close()

      const env = { ...machine.env, ...machine.settings, JOIN_KEY: (await server.joinKey()).key }
      const args = [join(ROOT, 'dist/agent.mjs'), 'join', '--again']
      t.match(await launch(process.execPath, args, { env }).exited, { code: 0 })
      t.ok(await isValid(await machine.token()), 'the token of the old identity is not shared')
    })

    await t.test("the guide's line for cron sends data", async (t) => {
      const machine = await machineWith(t, tools)
      await machine.join()
      const collector = http.createServer(async (request, response) => {
        const { load } = JSON.parse(Buffer.concat(await request.toArray()))
        const token = request.headers.authorization.replace('Bearer ', '')
        response.end(`${typeof load} ${await isValid(token)}`)
      })
      await once(collector.listen(0, '127.0.0.1'), 'listening')
      t.teardown(() => collector.close())
      const guide = fs.readFileSync(
        join(ROOT, 'docs/guides/sending-data-from-a-machine.md'),
        'utf8'
      )
      const line = /^(?:\* ){5}(.*join\.sh token[^%\n]*)$/m
        .exec(guide)[1]
        .replace('/opt/fleet-agent/join.sh', SCRIPT)
        .replace('https://collector.example.com', `http://127.0.0.1:${collector.address().port}`)
      const run = await launch(tools.sh, ['-c', line], { env: machine.env }).exited
      t.match(run, { code: 0, stdout: 'number true', stderr: /^$/ })
    })
  })
}

const skip = !(has('dash') && has('curl')) && 'needs dash and curl'
t.test('a kill at any move of AGAIN=1 leaves a machine that logs in', { skip }, async (t) => {
  const tools = toolbox('dash')
  const [killer, count] = [scratchFolder(), join(scratchFolder(), 'count')]
  const mv = `#!/bin/sh
echo >>${count}
[ $(wc -l <${count}) != $KILL_AT ] || { kill -9 $PPID; exit; }
exec ${locate('mv')} "$@"
`
  fs.writeFileSync(join(killer, 'mv'), mv, { mode: 0o755 })
  const original = await machineWith(t, tools)
  await original.join()
  let KILL_AT = 0
  for (let code; code !== 0;) {
    const STATE_DIR = scratchFolder()
    fs.cpSync(original.path('.'), STATE_DIR, { recursive: true })
    fs.writeFileSync(count, '')
    const env = { STATE_DIR, AGAIN: 1, KILL_AT: ++KILL_AT, PATH: `${killer}:${tools.PATH}` }
    code = (await original.run([], { ...(await elsewhere()), ...env })).code
    const token = (await original.run(['token'], { STATE_DIR })).stdout.trim()
    if (!t.ok((await isValid(token)) || (await isValid(token, other)), `move ${KILL_AT}`)) break
    if (KILL_AT > 30) return t.fail('No run came to its end.')
  }
  t.ok(KILL_AT > 10, 'runs were killed')
})
