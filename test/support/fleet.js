import { randomBytes } from 'node:crypto'
import { userPath } from './client.js'
import { startHost } from './host.js'

export const OK = [200, undefined]
export const INVALID = [422, 'invalid_field']
export const UNKNOWN = [422, 'unknown_field']

/** What a machine makes and saves before it joins. */
export const ownCredentials = (user) => ({
  'user-name': user,
  password: `fa${randomBytes(20).toString('hex')}`
})

export async function startReplicas(t, options = {}) {
  const first = await startHost(t, options)
  return [first, await startHost(t, { ...options, database: first.database })]
}

async function read(api, path) {
  const reply = await api.admin('GET', path)
  if (reply.status !== 200) throw new Error(`GET ${path} gave ${reply.status} ${reply.text}`)
  return reply.body
}

export const show = (api, name) => read(api, userPath(name))
export const summary = (api) => read(api, '/fleet')
export const audit = (api) => read(api, '/audit?limit=10000')
export const keys = (api) => read(api, '/join-key')
export const listedKey = async (api, { id }) => (await keys(api)).find((key) => key.id === id)
export const revoke = (api, { id }, body) => api.admin('POST', `/join-key/${id}/revoke`, body)

export async function names(api, filters = {}) {
  const users = await read(api, `/user?${new URLSearchParams(filters)}`)
  return users.map(({ user }) => user)
}

/** The audit trail of one user, oldest first. */
export async function actions(api, name) {
  const rows = await read(api, `/audit?user=${encodeURIComponent(name)}`)
  return rows.map(({ action }) => action).reverse()
}
