// The calls that end one user's token. Each bears being repeated after a lost reply.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { basic, userPath } from '../client.js'
import { ownCredentials, revoke } from '../fleet.js'

/** `alsoFine` is the status with which a repeat finds its work done. */
async function done(request, alsoFine) {
  const { status, text, body } = await request
  if (status >= 300 && status !== alsoFine) throw new Error(`a call failed: ${status} ${text}`)
  return body
}

export const tokenOf = async (api, credentials) => (await done(api.login(credentials))).token

export async function createdAgent(api) {
  const group = randomUUID()
  const credentials = await done(api.admin('POST', '/user', { group, scopes: ['read'] }))
  return { ...credentials, group, token: await tokenOf(api, credentials) }
}

async function joinWith(api, fields, name) {
  const key = await done(api.admin('POST', '/join-key', fields))
  return { ...(await done(api.join(key.key, ownCredentials(name)))), key }
}

async function joinedAgent(api) {
  const joined = await joinWith(api, {}, `agent-${randomUUID()}`)
  return { ...joined, token: await tokenOf(api, joined) }
}

/** Its token is from before the rotation, and has an hour left. */
async function agentInGrace(api) {
  const agent = await joinedAgent(api)
  const { password } = ownCredentials(agent.user)
  await done(api.rotate(agent, password))
  return { ...agent, password }
}

export async function clockPasses(moment) {
  while (Date.now() <= moment) await sleep(moment - Date.now() + 1)
}

const ban = (api, { user }) => done(api.admin('POST', '/blacklist/user', { user }))
const remove = (api, { user }) => done(api.admin('DELETE', userPath(user)), 404)
const endTokens = (api, { user }) => done(api.admin('DELETE', userPath(user, '/tokens')))
const patch =
  (fields) =>
  (api, { user }) =>
    done(api.admin('PATCH', userPath(user), fields))
const put = (api, { user, password }) => done(api.admin('PUT', userPath(user), { password }))
const setPassword = (api, { user }, fields) =>
  done(api.admin('POST', userPath(user, '/password'), fields))
const inBulk =
  (action, more) =>
  (api, { user }) =>
    done(api.admin('POST', `/fleet/${action}`, { where: { users: [user] }, ...more }))

const inOrder =
  (...steps) =>
  async (api, agent) => {
    for (const step of steps) await step(api, agent)
  }
const lockingOut = (end) => ({ end: inOrder(end) })
const keepingPassword = (end) => ({ end: (api, agent) => end(api, agent).then(() => agent) })

/** `end` resolves to the credentials that log in afterwards, if any do. */
export const ENDINGS = Object.entries({
  'a ban': lockingOut(ban),
  'a ban by PATCH': lockingOut(patch({ active: false })),
  'a ban that is lifted': keepingPassword(inOrder(ban, patch({ active: true }))),
  'a ban of the token': keepingPassword((api, { token }) =>
    done(api.admin('POST', '/blacklist/token', { token }), 404)
  ),
  'an OAuth revocation': keepingPassword((api, agent) =>
    done(api.call('POST', '/oauth/revoke', { auth: basic(agent), form: { token: agent.token } }))
  ),
  'a deletion': lockingOut(remove),
  'a deletion and a new user of that name': keepingPassword(inOrder(remove, put)),
  'a new password': { end: setPassword },
  'the end of all tokens': keepingPassword(endTokens),
  'a new group': keepingPassword(patch({ group: 'changed' })),
  'new scopes': keepingPassword(patch({ scopes: ['changed'] })),
  'a new agent id': keepingPassword(patch({ 'agent-id': 'changed' })),
  'a PUT': keepingPassword(put),
  'a ban of its group': lockingOut((api, { group }) =>
    done(api.admin('POST', '/fleet/ban', { where: { group } }))
  ),
  'a deletion in bulk': lockingOut(inBulk('delete')),
  'the end of tokens in bulk': keepingPassword(inBulk('end-tokens')),
  'an update in bulk': keepingPassword(inBulk('update', { set: { scopes: ['changed'] } })),
  'the revocation of its join key': {
    enrol: joinedAgent,
    ...lockingOut((api, { key }) => done(revoke(api, key, { ban: true })))
  },
  'a rejoin': { enrol: joinedAgent, end: (api, { user }) => joinWith(api, { user }, user) },
  'a second rotation': {
    enrol: agentInGrace,
    end: (api, agent) => setPassword(api, agent, { grace: 3600 })
  },
  'the end of tokens in a grace': { enrol: agentInGrace, ...keepingPassword(endTokens) },
  'a grace that runs out': {
    async end(api, agent) {
      const credentials = await setPassword(api, agent, { grace: 1 })
      await clockPasses(Date.now() + 1000)
      return credentials
    }
  }
}).map(([name, ending]) => ({ name, enrol: createdAgent, ...ending }))
