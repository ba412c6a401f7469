import fc from 'fast-check'
import t from '../support/tap.js'
import { userPath } from '../support/client.js'
import { freshDatabase } from '../support/database.js'
import { ownCredentials, revoke } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const ACTIONS = [
  'create',
  'create',
  'login',
  'login',
  'login',
  'login',
  'ban',
  'unban',
  'unban',
  'delete',
  'banToken',
  'endTokens',
  'password',
  'rotate',
  'restart',
  'login',
  'login',
  'login',
  'join',
  'join',
  'reimage',
  'revokeKey',
  'byFilter',
  'byFilter',
  'byFilter'
]
const VERBS = ['ban', 'unban', 'end-tokens', 'delete', 'update']
const GROUPS = ['east', 'west']
const KEY_USES = 2
const step = fc.record({
  action: fc.constantFrom(...ACTIONS),
  name: fc.constantFrom('a', 'b'),
  verb: fc.constantFrom(...VERBS),
  pick: fc.nat(1000),
  replica: fc.nat(1)
})

t.jobs = 6

for (const seed of [1, 2, 3, 4, 5, 6]) {
  t.test(`two replicas agree with a model of which tokens are valid, seed ${seed}`, async (t) => {
    const database = await freshDatabase()
    const replicas = [await startHost(t, { database }), await startHost(t, { database })]
    /** name -> { active, passwords: [current, old], group, keyId } */
    const users = new Map()
    const tokens = []
    const end = (name, spared) =>
      tokens.forEach((token) => {
        if (token.name === name && token.password !== spared) token.valid = false
      })
    const mismatches = []
    const expect = (reply, status, what) => {
      if (reply.status !== status) mismatches.push(`${what}: ${reply.status}, not ${status}`)
    }
    const expectCount = (count, expected, what) => {
      if (count !== expected) mismatches.push(`${what}: ${count} users, not ${expected}`)
    }
    const namesWhere = (holds) => [...users.keys()].filter((name) => holds(users.get(name)))
    function ban(name) {
      users.get(name).active = false
      end(name)
    }
    /** The newest join key. Once a join has found it dead, the next one makes another. */
    let key

    async function join(api, name, pick, what) {
      key ??= await api.joinKey({ uses: KEY_USES, group: GROUPS[pick % 2] })
      const own = ownCredentials(name)
      const dead = key.revoked || key.used === KEY_USES
      const status = dead ? 401 : users.has(name) ? 409 : 200
      expect(await api.join(key.key, own), status, what)
      if (dead) key = undefined
      if (status !== 200) return
      key.used++
      users.set(name, { active: true, passwords: [own.password], group: key.group, keyId: key.id })
    }

    async function reimage(api, name, what) {
      const user = users.get(name)
      const made = await api.admin('POST', '/join-key', { user: name })
      expect(made, user ? 200 : 404, what)
      if (!user) return
      const reply = await api.join(made.body.key)
      expect(reply, user.active ? 200 : 409, what)
      if (!user.active) return
      Object.assign(user, { passwords: [reply.body.password], keyId: made.body.id })
      end(name)
    }

    async function revokeKey(api, withBan, what) {
      const doomed = namesWhere((user) => withBan && user.active && user.keyId === key.id)
      expectCount((await revoke(api, key, { ban: withBan })).body.banned, doomed.length, what)
      key.revoked = true
      doomed.forEach(ban)
    }

    async function changeByFilter(api, verb, pick, what) {
      const [where, holds] = [
        [{ all: true }, () => true],
        [{ group: 'east' }, (user) => user.group === 'east'],
        [{ active: true }, (user) => user.active]
      ][pick % 3]
      const group = GROUPS[pick % 2]
      const isDry = pick % 5 === 0
      const set = verb === 'update' ? { group } : undefined
      const picked = namesWhere(holds)
      const reply = await api.admin('POST', `/fleet/${verb}`, { where, set, dry_run: isDry })
      expectCount(reply.body.matched, picked.length, `${what} ${verb}`)
      for (const name of isDry ? [] : picked) {
        const user = users.get(name)
        const staysAsItIs = verb === 'update' && user.group === group
        if (verb !== 'unban' && !staysAsItIs) end(name)
        if (verb === 'ban' || verb === 'unban') user.active = verb === 'unban'
        if (verb === 'update') user.group = group
        if (verb === 'delete') users.delete(name)
      }
    }

    for (const [index, { action, name, verb, pick, replica }] of fc
      .sample(step, { seed, numRuns: 110, unbiased: true })
      .entries()) {
      const [api, user, what] = [
        replicas[replica],
        users.get(name),
        `step ${index}, ${action} ${name}`
      ]
      if (action === 'create') {
        const reply = await api.admin('POST', '/user', { 'user-name': name })
        expect(reply, user ? 409 : 200, what)
        if (!user) users.set(name, { active: true, passwords: [reply.body.password] })
      } else if (action === 'login') {
        const password = user?.passwords[pick % user.passwords.length] ?? 'no such user'
        const reply = await api.login({ user: name, password }, { from: `10.0.0.${index}` })
        expect(reply, user?.active ? 200 : 401, what)
        if (user?.active) tokens.push({ name, password, text: reply.body.token, valid: true })
      } else if (action === 'ban' || action === 'unban') {
        expect(
          await api.admin('PATCH', userPath(name), { active: action === 'unban' }),
          user ? 204 : 404,
          what
        )
        if (user) user.active = action === 'unban'
        if (action === 'ban') end(name)
      } else if (action === 'delete' || action === 'endTokens') {
        expect(
          await api.admin('DELETE', userPath(name, action === 'delete' ? '' : '/tokens')),
          user ? 204 : 404,
          what
        )
        if (action === 'delete') users.delete(name)
        end(name)
      } else if (action === 'password' || action === 'rotate') {
        const reply = await api.admin(
          'POST',
          userPath(name, '/password'),
          action === 'rotate' ? { grace: 3600 } : {}
        )
        expect(reply, user ? 200 : 404, what)
        if (user) {
          user.passwords =
            action === 'rotate' ? [reply.body.password, user.passwords[0]] : [reply.body.password]
        }
        end(name, user?.passwords[1])
      } else if (action === 'banToken' && tokens.length > 0) {
        const token = tokens.at(-1 - (pick % Math.min(3, tokens.length)))
        expect(
          await api.admin('POST', '/blacklist/token', { token: token.text }),
          token.valid ? 200 : 404,
          what
        )
        token.valid = false
      } else if (action === 'join') {
        await join(api, name, pick, what)
      } else if (action === 'reimage') {
        await reimage(api, name, what)
      } else if (action === 'revokeKey' && key) {
        await revokeKey(api, pick % 3 > 0, what)
      } else if (action === 'byFilter') {
        await changeByFilter(api, verb, pick, what)
      } else if (action === 'restart') {
        await api.app.close()
        replicas[replica] = await startHost(t, { database })
      }
      await Promise.all(
        replicas.flatMap((each) =>
          tokens.map(async (token) =>
            expect(await each.check(token.text), token.valid ? 200 : 401, `a token after ${what}`)
          )
        )
      )
    }
    t.strictSame(mismatches, [])
    t.ok(
      tokens.some((token) => !token.valid),
      `${tokens.length} tokens were played, and some of them ended`
    )
  })
}
