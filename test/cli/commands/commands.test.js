import { readdirSync, writeFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import t from '../../support/tap.js'
import { controlClock, HOUR } from '../../support/clock.js'
import { runCommand } from '../../support/command.js'
import { freshDatabase, scratchFolder, sql } from '../../support/database.js'
import { actions, audit, keys, names, show } from '../../support/fleet.js'
import { startHost, times } from '../../support/host.js'
import { COMMAND, launch } from '../../support/server.js'
import { TRANSPORTS } from '../../support/transports.js'

async function commands(t, { settingsFor, isRemote }) {
  const api = await startHost(t, { prefix: '/auth' })
  const settings = await settingsFor(api)
  const actorFor = (local) => (isRemote ? 'api-key:laptop' : local)

  function run(line, { env, ...options } = {}) {
    const args = Array.isArray(line) ? line : line.split(' ')
    return runCommand(args, { env: { ...settings, ...env }, ...options })
  }

  const json = async (line, options) => JSON.parse((await run(`${line} --json`, options)).stdout)
  const tokenOfNew = async (name, group) =>
    api.token(await api.create({ 'user-name': name, group }))

  t.test('a new user can log in, and the audit trail names who made it', async (t) => {
    const { stdout } = await run(['user', 'add', 'n1', '--group', 'lab', '--scopes', 'b:w  a:r'])
    const [, password] = /^Name +n1\nPassword +(\S+)\n$/.exec(stdout)
    t.equal((await api.login({ user: 'n1', password })).status, 200)
    t.has(await show(api, 'n1'), { group: 'lab', scopes: ['a:r', 'b:w'] })
    t.has((await audit(api))[0], {
      actor: actorFor(userInfo().username),
      address: isRemote ? '127.0.0.1' : null
    })
    t.has(await run('user add n1'), { code: 1, stdout: '' })
  })

  t.test('a chosen password comes from standard input, and is not printed', async (t) => {
    const old = await api.create({ 'user-name': 'n2' })
    const options = { input: '\ufeff a chosen päss \r\n', env: { SUDO_USER: 'operator' } }
    const { stdout } = await run('user password n2 --password-stdin --grace 1h', options)
    t.notMatch(stdout, 'chosen')
    const logins = [old, { user: 'n2', password: ' a chosen päss ' }].map((each) => api.login(each))
    t.strictSame(
      (await Promise.all(logins)).map(({ status }) => status),
      [200, 200]
    )
    t.equal((await audit(api))[0].actor, actorFor(`${userInfo().username} (sudo by operator)`))
    t.has(await run('user password n2 --password-stdin'), { code: 2 })
    t.strictSame(await actions(api, 'n2'), ['user.create', 'user.password'])
  })

  t.test('names may come from a list that was saved on Windows', async (t) => {
    const tokens = [await tokenOfNew('crlf1'), await tokenOfNew('crlf2')]
    t.has(await run('user ban \uFEFFcrlf1\r \r crlf2\r'), { code: 0 })
    t.strictSame(await api.statuses(...tokens), [401, 401])
    t.has(await run('user delete crlf1\r crlf2\r --yes'), { code: 0 })
    t.has(await run('user ban \r'), { code: 2 })
  })

  t.test('the examples in the refusal of --unseen-for are taken', async (t) => {
    const { stderr } = await run('user list --unseen-for 10m')
    for (const example of stderr.match(/\b\d+[smhdw]\b/g)) {
      t.has(await run(`user list --unseen-for ${example}`), { code: 0 })
    }
  })

  t.test('a ban by name holds when the command ends, also beside a mistyped name', async (t) => {
    const tokens = [await tokenOfNew('b1'), await tokenOfNew('b2')]
    t.strictSame(await api.statuses(...tokens), [200, 200])
    t.match(await run('user ban b1 b9'), {
      code: 3,
      stdout: /^Banned 1 user: b1\n$/,
      stderr: /^To undo.*\n.*\nfleet-auth: there is no user named "b9"\n$/
    })
    t.strictSame(await api.statuses(...tokens), [401, 200])
    const { batch, ...counts } = await json('user unban b1 b2')
    t.strictSame(counts, { matched: 2, changed: 1, sample: ['b1', 'b2'], changing: ['b1'] })
    t.equal(batch, (await audit(api))[0].batch)
    t.has(await run('user show b9'), { code: 3 })
  })

  t.test('without a terminal, a change by filter needs --yes', async (t) => {
    const tokens = [
      await tokenOfNew('s1', 'site'),
      await tokenOfNew('s2', 'site'),
      await tokenOfNew('s3')
    ]
    t.match(await run('user ban --group site', { input: 'y\n' }), {
      code: 2,
      stderr: /ban 2 users.*--yes/
    })
    t.has(await run('user delete --group site --dry-run'), {
      stdout: 'Would delete 2 users: s1, s2\n'
    })
    t.strictSame(await api.statuses(...tokens), [200, 200, 200])
    t.has(await run('user ban --group site --yes'), { code: 0 })
    t.strictSame(await api.statuses(...tokens), [401, 401, 200])
    await run('user delete --banned --prefix s -y')
    t.strictSame(await names(api, { prefix: 's' }), ['s3'])
  })

  t.test('a mistake never widens a change', async (t) => {
    const before = await audit(api)
    for (const [line, message] of Object.entries({
      'user delete --yes': /give names, or filters, or --all/,
      'user delete --all --group lab --yes': /give names, or filters, or --all/,
      'user delete --active --grup lab --yes': /'--grup' \(see fleet-auth user delete --help\)/,
      'user delete --active --group= --yes': /--group must not be empty/,
      'user delete --unseen-for 7 --yes': /--unseen-for must be a duration from an hour/
    })) {
      t.match(await run(line), { code: 2, stderr: message }, line)
    }
    t.strictSame(await audit(api), before)
  })

  t.test('a key lets machines in, and its revocation can ban them', async (t) => {
    const env = { SERVER_URL: 'https://auth.example.com/auth/' }
    const url = isRemote ? api.url : 'https://auth.example.com/auth'
    const { stdout } = await run('key create --group depot --uses 2 --ttl 7d', { env })
    const line = /\n\(r=\$\(curl .* 'Authorization: Bearer (\w+)' .* (\S+)\/join\) .*\n$/
    const [, key, printedUrl] = line.exec(stdout)
    t.equal(printedUrl, url)
    const token = await api.token((await api.join(key)).body)
    t.match(
      (await run('key list')).stdout,
      /^ID +STATE .*\n\w{16} +usable +1 of 2 +depot +- +- +in 7 d /
    )

    const [{ id }] = await keys(api)
    t.has(await run(`key revoke ${key} --ban`), {
      stdout: `Revoked the key ${id}, and banned 1 user.\n`
    })
    t.strictSame([await api.statuses(token), (await api.join(key)).status], [[401], 401])
    t.has(await run('key revoke 0000000000000000'), { code: 3 })
  })

  t.test('--json prints what the route does, for lists of many pages too', async (t) => {
    // With no login on it, nothing changes between the two reads.
    const quiet = await startHost(t)
    const options = { env: await settingsFor(quiet) }
    t.strictSame(await json('user list', options), [])
    await times(1100, (index) =>
      quiet.auth.createUser({ user: `m${index}`, group: `g${index % 2}` })
    )
    const { key, ...made } = await json('key create --note hello', options)
    t.strictSame([[made], key.includes(made.id)], [await keys(quiet), true])

    for (const [line, path] of Object.entries({
      status: '/fleet',
      'user list': '/user?details=true',
      'user list --group g1 --seen never --limit 3': '/user?details=true&group=g1&limit=3',
      'user show m7': '/user/m7',
      'key list': '/join-key',
      audit: '/audit',
      'audit --all': '/audit?limit=10000'
    })) {
      t.strictSame(await json(line, options), (await quiet.admin('GET', path)).body, line)
    }

    const { stdout } = await run('status', options)
    t.match(
      stdout,
      /^1,100 users: 0 banned, 0 refused\n[^]*\nNever +1,100\n[^]*\ng0 +550 +0 +0 +0\n/
    )
    const script = '{ "$0" "$1" user list --json; echo "exit $?" >&2; } | head -c 1'
    const early = await launch('sh', ['-c', script, process.execPath, COMMAND], options).exited
    t.has(early, { stdout: '[', stderr: 'exit 0\n' }, 'a reader may leave early')
  })

  t.test('a name is only a name, whatever a URL would make of it', async (t) => {
    for (const name of [
      'a/b',
      'a/../b?c#d',
      '%2e%2e',
      'a+b; c',
      '/'.repeat(100),
      'e\u0301'.repeat(100)
    ]) {
      const user = name.normalize()
      for (const verb of ['add', 'show', 'password']) {
        const { stdout } = await run(['user', verb, name, '--json'])
        t.equal(JSON.parse(stdout).user, user, `${verb} ${name}`)
      }
      const changes = JSON.parse((await run(['audit', '--user', name, '--json'])).stdout)
      t.strictSame(
        changes.map((change) => change.user),
        [user, user]
      )
    }
    for (const name of ['', '.', '..', 'n'.repeat(5000)]) {
      for (const verb of ['show', 'password']) {
        t.match(await run(['user', verb, name]), { code: 3, stderr: /no user of that name/ })
      }
      t.match(await run(['key', 'revoke', name]), { code: 3, stderr: /no join key with that id/ })
      t.has(await run(['audit', '--user', name, '--json']), { code: 0, stdout: '[]\n' })
    }
  })

  t.test('a change takes 10,000 names, and tells each that is missing', async (t) => {
    const own = await startHost(t)
    const options = { env: await settingsFor(own) }
    const given = Array.from({ length: 10_000 }, (_, index) => `machine-${index}`)
    const exists = (_, index) => index % 200 === 7
    await Promise.all(given.filter(exists).map((user) => own.auth.createUser({ user })))

    const { code, stdout, stderr } = await run(['user', 'ban', ...given], options)
    t.match({ code, stdout }, { code: 3, stdout: /^Banned 50 users: / })
    const missing = given.filter((name, index) => !exists(name, index))
    t.equal(
      stderr.split('\n').at(-2),
      `fleet-auth: there is no user named "${missing.join('", "')}"`
    )
    t.match(await run(['user', 'ban', ...given, 'more'], options), {
      code: 2,
      stderr: /1 to 10000 names/
    })
  })

  t.test('the parts of a long list add up, and a bad name stops them all', async (t) => {
    const given = Array.from({ length: 200 }, (_, index) => `${'ü'.repeat(90)}${999 - index}`)
    await Promise.all(given.map((user) => api.auth.createUser({ user })))
    t.has(await run(['user', 'delete', ...given, 'ü:']), { code: 2, stdout: '' })
    const { code, stdout, stderr } = await run([
      'user',
      'delete',
      ...given,
      given[0],
      'ü',
      '--json'
    ])
    t.strictSame([code, stderr], [3, 'fleet-auth: there is no user named "ü"\n'])
    const { batch: _ofTheFirstPart, ...total } = JSON.parse(stdout)
    const first = given.toReversed().slice(0, 20)
    t.strictSame(total, { matched: 200, changed: 200, sample: first, changing: first })
  })

  t.test('API keys are listed, and revoked by the id or the whole key', async (t) => {
    const make = (name) => api.auth.createApiKey({ name, role: 'viewer' })
    const [one, other] = [await make('one'), await make('other')]
    t.match(
      (await run('api-key list')).stdout,
      new RegExp(`\\n${one.id} +one +viewer +usable +- +- +in 90 d +never `)
    )
    t.has(await run(`api-key revoke ${one.key}`), {
      code: 0,
      stdout: `Revoked the API key ${one.id}.\n`
    })
    t.strictSame(await json(`api-key revoke ${other.id}`), {})
    for (const { key } of [one, other]) {
      t.has(await api.call('GET', '/fleet', { auth: `Bearer ${key}` }), { status: 401 })
    }
    t.match(await json('api-key list --limit 2'), [{ revoked: true }, { revoked: true }])
    const cutShort = await run(`api-key revoke ${one.key.slice(0, -1)}`)
    t.match(cutShort, { code: 3, stderr: /^(?!.*faak_)/ })
  })

  t.test('what is no whole number is refused with its range', async (t) => {
    for (const [line, message] of Object.entries({
      'key create --uses many': /--uses must be a whole number from 1 to 10000000 /,
      [`key create --uses ${'9'.repeat(400)}`]: /--uses must be a whole number from 1 to/,
      'user list --limit 1.5': /--limit must be a whole number from 1 to 10000 /,
      'user password n2 --grace 1.5': /--grace \(in seconds\) must be a whole number from 0 to/
    })) {
      t.match(await run(line), { code: 2, stderr: message }, line.slice(0, 40))
    }
  })

  t.test('a yes covers only those who were silent when the question was put', async (t) => {
    const clock = controlClock(t)
    const own = await startHost(t)
    await own.auth.createUser({ user: 'early' })
    clock.setSystemTime(Date.now() + HOUR)
    await own.auth.createUser({ user: 'late' })
    clock.setSystemTime(Date.now() + HOUR / 2)

    const input = Object.assign(new PassThrough(), { isTTY: true })
    input.once('resume', () => {
      clock.setSystemTime(Date.now() + HOUR)
      input.end('y\n')
    })
    const options = { env: await settingsFor(own), input }
    t.match(await run('user delete --unseen-for 1h', options), {
      stderr: /^This will delete 1 user: early\n/,
      stdout: /^Deleted 1 user: early\n$/
    })
  })

  t.test("a machine's name cannot steer the terminal", async (t) => {
    await api.create({ 'user-name': 'x\u202ey' })
    for (const line of ['user list --prefix x', 'user ban --prefix x --yes', 'audit --limit 1']) {
      t.match((await run(line)).stdout, /^[^\u202e]*x\\u202ey[^\u202e]*$/, line)
    }
  })
}

for (const transport of TRANSPORTS) t.test(transport.name, (t) => commands(t, transport))

t.test('a mistyped path makes no database, and a foreign one gets no tables', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, '.env'), 'DATA_DIR=dta\n')
  for (const line of ['status', 'user add', 'key create', 'audit']) {
    const result = await runCommand(line.split(' '), { cwd })
    t.match(result, { code: 1, stderr: /there is no database at dta.fleet-auth.db/ }, line)
  }
  t.strictSame(readdirSync(cwd), ['.env'])

  const foreign = await freshDatabase()
  await sql(foreign, 'create table theirs (id integer)')
  for (const line of ['user add', 'export']) {
    const result = await runCommand(line.split(' '), { env: { DATABASE_URL: foreign } })
    t.match(result, { code: 1, stderr: /DATABASE_URL has no tables of fleet-auth/ }, line)
  }
  await t.rejects(sql(foreign, 'select * from fleet_auth_migrations'))
})

t.test('an API key is made beside the database, on the terms given', async (t) => {
  const api = await startHost(t)
  const run = (...args) =>
    runCommand(['api-key', 'create', ...args], { env: { DATABASE_URL: api.database } })
  const terms = ['--groups', 'New York, a\\,b', '--scopes', 'a:r b:w', '--ttl', '7d', '--json']
  const { key, ...made } = JSON.parse((await run('ci', '--role', 'provisioner', ...terms)).stdout)
  t.strictSame([made], (await api.admin('GET', '/api-key')).body)
  t.strictSame(
    [made.groups.toSorted(), made.scopes],
    [
      ['New York', 'a,b'],
      ['a:r', 'b:w']
    ]
  )
  const asCi = { auth: `Bearer ${key}`, body: { group: 'New York' } }
  t.has(await api.call('POST', '/join-key', asCi), { status: 200 })

  t.match(
    (await run('service', '--role', 'checker')).stdout,
    /\nKey +faak_\w+\n[^]*\nExpires +never\n/
  )
  t.match(await run('x'), { code: 2, stderr: /give a --role/ })
  t.match(await run('x', '--role', 'boss'), { code: 2, stderr: /--role must/ })
  t.match(await run('x', '--role', 'admin', '--groups', 'a'), { code: 2, stderr: /--groups/ })
})
