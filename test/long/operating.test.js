// An operator's everyday jobs: to ban and undo, to change a group, to find, and to see trouble.
// These test the commands' flags and words. The rules behind them are tested in test/routes.
import { PassThrough } from 'node:stream'
import t from 'tap'
import { controlClock, DAY, MINUTE } from '../support/clock.js'
import { runCommand, undoIn } from '../support/command.js'
import { audit, names, show } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'
import { TRANSPORTS } from '../support/transports.js'

const STUCK = /does not log in again after a 401, such as Prometheus.*until its token expires/

function answering(answer) {
  return { input: Object.assign(new PassThrough(), { isTTY: true }).end(`${answer}\n`) }
}

async function startFleet(t, { settingsFor }) {
  const api = await startHost(t, { prefix: "/it's$(here)" })
  const env = await settingsFor(api)
  const run = (line, options) =>
    runCommand(Array.isArray(line) ? line : line.split(' '), { env, ...options })
  const json = async (line) => JSON.parse((await run(`${line} --json`)).stdout)
  const add = (group, ...users) =>
    Promise.all(users.map((user) => api.auth.createUser({ user, group })))
  return { api, env, run, json, add }
}

async function jobs(t, transport) {
  const { api, env, run, json, add } = await startFleet(t, transport)
  const bannedIn = (group) => names(api, { group, active: false })
  const listed = async (flags) => (await json(`user list ${flags}`)).map(({ user }) => user)

  t.test("a site's ban prints its reason, its batch and an undo that can be pasted", async (t) => {
    await add('a', 'a1', 'a2', 'a3')
    await run('user ban a2 --reason stolen')
    const ban = await run('user ban --group a --reason closed --yes')
    t.has(ban, { code: 0, stdout: 'Banned 2 users, of 3 picked: a1, a2, a3\n' })
    t.match(ban.stderr, /^Banned only: a1, a3\nBanned already: 1 user\./)

    const { batch, by } = (await show(api, 'a1')).ban
    const shown = (await run('user show a1')).stdout.replace(/ +/g, ' ')
    t.match(shown, `, by ${by}\nBan reason closed\nBan batch ${batch}\n`)
    t.match((await run('user list --group a')).stdout, /closed\na2 .* stolen\n/)
    t.strictSame(await listed(`--banned-in ${batch}`), ['a1', 'a3'])

    const server = transport.isRemote ? ['--url', api.url] : []
    const undo = undoIn(ban)
    t.strictSame(undo, ['user', 'unban', '--banned-in', batch, '--yes', ...server])
    t.has(await run(undo, { env: { ...env, FLEET_AUTH_URL: '' } }), { code: 0 })
    t.strictSame(await bannedIn('a'), ['a2'])
  })

  t.test('a ban that changes nobody says so, and offers no undo', async (t) => {
    await add('b', 'b1', 'b2', 'b3')
    await run('user ban --group b --yes')
    t.notMatch((await run('user ban b1')).stderr, 'To undo')
    t.match(await run('user ban --prefix b2', answering('y')), {
      code: 0,
      stderr: /^This will ban 0 users, of 1 picked\.\nBanned already: 1 user\./
    })
  })

  t.test('a question names those that will change', async (t) => {
    await add('c', ...Array.from({ length: 30 }, (_, index) => `c${index}`))
    await run('user ban c9')
    t.match(await run('user unban --group c', answering('n')), {
      code: 1,
      stderr: /^This will unban 1 user: c9\nGo on\?/
    })
    t.has(await run('user unban --group c --dry-run'), { stderr: 'Would unban only: c9\n' })
    t.strictSame(await bannedIn('c'), ['c9'])
  })

  t.test('a long list is one batch, also with the longest reason', async (t) => {
    const given = Array.from({ length: 200 }, (_, index) => `${'ü'.repeat(90)}${index}`)
    await add('d', ...given)
    const ban = await run(['user', 'ban', ...given, '--reason', '🔥'.repeat(300), '--json'])
    t.match(ban.stderr, '--reason was cut to 200 characters')
    const { batch } = JSON.parse(ban.stdout)
    t.match(await json(`audit --fold --batch ${batch}`), [{ count: 200, reason: '🔥'.repeat(200) }])
    await run(undoIn(ban))
    t.strictSame(await bannedIn('d'), [])
  })

  t.test('no reason holds up a ban, or steers the terminal', async (t) => {
    await add('e', 'e1', 'e2')
    t.match(await run('user ban e1 --reason a\nb'), { code: 0 })
    t.equal((await show(api, 'e1')).ban.reason, 'a b')
    t.match(await run('user ban e1 --reason a\x07b'), { code: 0, stderr: /--reason was left out/ })
    const ban = await run('user ban e2 --reason x\u202ey --batch=-odd')
    for (const line of ['user show e2', 'user list --prefix e2', 'audit --user e2']) {
      t.match((await run(line)).stdout, /^[^\u202e]*x\\u202ey[^\u202e]*$/, line)
    }
    await run(undoIn(ban))
    t.strictSame(await bannedIn('e'), ['e1'])
  })

  t.test("a site's ban warns of its join keys, and a key's ban can be undone", async (t) => {
    const { id, key } = await api.auth.createJoinKey({ group: 'f', uses: 2 })
    await api.join(key, { 'user-name': 'f1' })
    const warning = /warning: 1 join key can still let new machines/
    t.match((await run('user ban --group f', answering('n'))).stderr, warning)
    const dryRun = await run('user ban --group f --dry-run')
    t.match(dryRun.stderr, warning)
    t.notMatch(dryRun.stderr, 'To undo')

    const revocation = await run(`key revoke ${id} --ban --reason leaked`)
    t.has(await show(api, 'f1'), { ban: { reason: 'leaked' } })
    await run(undoIn(revocation))
    t.strictSame(await bannedIn('f'), [])
    t.notMatch((await run('user ban --group f --yes')).stderr, 'join key')
    t.match(await run(`key revoke ${id} --reason x`), { code: 0, stderr: /without --ban/ })
  })

  t.test('the audit trail is filtered and folded, and shows reasons', async (t) => {
    await add('g', 'g1', 'g2')
    const { batch } = await json('user ban --group g --reason flooded --yes')
    await api.auth.unbanUsers({ where: { users: ['g1'] } }, { actor: 'colleague' })
    t.match(
      (await run('audit --fold --action user.ban --limit 1')).stdout,
      new RegExp(`BATCH +REASON .*\\n.* user.ban +\\(2 changes\\) .* ${batch} +flooded .*\\n$`)
    )
    const usersOf = async (flags) => (await json(`audit ${flags}`)).map(({ user }) => user)
    t.strictSame(await usersOf(`--batch ${batch}`), ['g2', 'g1'])
    t.strictSame(await usersOf('--actor colleague'), ['g1'])
  })

  t.test('an update takes --keep-tokens, and warns where a scope is lost', async (t) => {
    const token = await api.token(await api.create({ 'user-name': 'h1', scopes: ['a'] }))
    const kept = await run('user update h1 --set-group h --keep-tokens')
    t.match(kept, { stdout: /^Updated 1 user: h1\n$/, stderr: /the group "h".*\n.*stay valid/ })
    t.notMatch(kept.stderr, STUCK)
    await run(['user', 'update', 'h1', '--set-scopes', 'a b', '--keep-tokens'])
    t.has(await show(api, 'h1'), { group: 'h', scopes: ['a', 'b'] })
    t.strictSame(await api.statuses(token), [200])

    t.match((await run('user update h1 --clear-scopes --keep-tokens')).stderr, 'loses a scope')
    t.strictSame((await show(api, 'h1')).scopes, [])
  })

  t.test('otherwise it ends them, and says first what that costs', async (t) => {
    const token = await api.token(await api.create({ 'user-name': 'i1', group: 'i' }))
    const { stderr } = await run('user update --group i --clear-group', answering('y'))
    const [question, afterwards] = stderr.split('Go on?')
    t.match(question, /^This will update 1 user: i1\n.* no group\.\n.*--keep-tokens/)
    t.match(question, STUCK)
    t.match(afterwards, 'fleet-auth user list --ended-token-in-use')
    t.strictSame([await api.statuses(token), (await show(api, 'i1')).group], [[401], null])
  })

  t.test('whoever goes on sending an ended token is shown', async (t) => {
    const user = await api.create({ 'user-name': 'j1' })
    const token = await api.token(user)
    t.match(await run('user end-tokens j1 j9'), {
      code: 3,
      stdout: /^Ended the tokens of 1 user: j1\n$/,
      stderr: STUCK
    })
    await eventually(async () => {
      await api.check(token)
      return (await show(api, 'j1')).ended_token_in_use
    })
    await add('j', 'j2')
    t.strictSame(await listed('--prefix j --ended-token-in-use'), ['j1'])
    t.strictSame(await listed('--prefix j --address 127.0.'), ['j1'])
    t.match((await run('user list --prefix j1')).stdout, 'sends an ended token')
    t.match((await run('user show j1')).stdout, /Ended token +still in use/)
    t.match((await run('status')).stdout, /\nSending an ended token: \d.*--ended-token-in-use/)
    t.equal((await api.login(user)).status, 200)
  })

  t.test('a list takes --search and --sort, and a ban takes --search', async (t) => {
    await add('k', 'k-Sensor-1', 'k-sensor-2', 'k-other')
    t.strictSame(await listed('--search SENSOR --sort -name'), ['k-sensor-2', 'k-Sensor-1'])
    await run('user ban --search sensor-2 --yes')
    t.strictSame(await bannedIn('k'), ['k-sensor-2'])
  })

  t.test('a mistake changes nothing, and is told by its flag', async (t) => {
    const before = await audit(api)
    for (const [line, stderr] of Object.entries({
      'user update a1': /give --set-group, --set-scopes/,
      'user update a1 --set-group=': /must not be empty.*--clear-group/,
      'user update a1 --set-scopes=\t': /must not be empty.*--clear-scopes/,
      'user update a1 --set-group x --clear-group': /not both/,
      'user update a1 --set-group x\ny': /--set-group must/,
      'user end-tokens --group a': /would end the tokens of 3 users.*--yes/,
      'user unban --banned-in= --yes': /--banned-in must not be empty/,
      'user ban --search= --yes': /--search must not be empty/,
      'user ban --address 127 --yes': /does not take --address/,
      'user ban a1 --batch a/b': /--batch must be/,
      'user list --sort age': /--sort must/,
      'audit --batch=': /--batch must not be empty/
    })) {
      t.match(await run(line), { code: 2, stderr }, line)
    }
    t.strictSame(await audit(api), before)
  })

  t.test('status puts a dead site first, and calls no new machine silent', async (t) => {
    const clock = controlClock(t)
    const own = await startFleet(t, transport)
    await own.add('dead', 'd1', 'd2')
    await own.add('shut', 's1', 's2', 's3')
    await own.run('user ban --group shut --yes')
    clock.setSystemTime(Date.now() + DAY + MINUTE)
    const { key } = await own.api.auth.createJoinKey({ group: 'new', uses: 500 })
    for (let round = 0; round < 25; round++) await times(20, () => own.api.join(key))

    const [counts, trouble, , groups] = (await own.run('status')).stdout.split('\n\n')
    t.equal(counts, '505 users: 3 banned, 0 refused')
    t.match(trouble, /^Wholly silent: dead \(2 users\)\nWholly banned: shut \(3 users\)\n/)
    t.match(trouble, /\nSilent for a day: 2 users. See: .* user list --active --unseen-for 1d/)
    t.match(groups, /BANNED\ndead +2 +0 +2 +0\nshut +3 +0 +0 +3\nnew +500 +\d+ +0 +0\n$/)

    await own.add('shut', 's4')
    t.match((await own.run('status')).stdout, /\nMostly banned: shut \(4 users\)\n/)
  })
}

for (const transport of TRANSPORTS) t.test(transport.name, (t) => jobs(t, transport))
