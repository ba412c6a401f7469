import fc from 'fast-check'
import t from 'tap'
import { userPath } from '../support/client.js'
import { freshDatabase } from '../support/database.js'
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
  'restart'
]
const step = fc.record({
  action: fc.constantFrom(...ACTIONS),
  name: fc.constantFrom('a', 'b'),
  pick: fc.nat(1000),
  replica: fc.nat(1)
})

t.jobs = 6

for (const seed of [1, 2, 3, 4, 5, 6]) {
  t.test(`two replicas agree with a model of which tokens are valid, seed ${seed}`, async (t) => {
    const database = await freshDatabase()
    const replicas = [await startHost(t, { database }), await startHost(t, { database })]
    /** name -> { active, passwords: [current, old] } */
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

    for (const [index, { action, name, pick, replica }] of fc
      .sample(step, { seed, numRuns: 90, unbiased: true })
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
