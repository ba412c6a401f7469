// Callers that hold an API key or the console's session.
import http from 'node:http'
import { once } from 'node:events'
import { operationsOf } from '../../dist/host/operations.js'
import { ADMIN, basic, bearer } from './client.js'

export const VIEWER = { user: 'auditor', password: 'a viewer password' }
export const FORBIDDEN = [403, 'forbidden']
export const CONSOLE = { 'x-fleet-auth-console': '8443' }

export const apiKeys = async (api) => (await api.admin('GET', '/api-key')).body
export const listedApiKey = async (api, { id }) => (await apiKeys(api)).find((key) => key.id === id)
export const revokeApiKey = (api, { id }) => api.admin('POST', `/api-key/${id}/revoke`)
export const secretOf = (key) => key.slice(-24)
export const withWrongSecret = (key) => key.slice(0, -1) + (key.endsWith('0') ? '1' : '0')

/** `on(api)` calls a replica as this caller, in the way of `api.admin`. */
export function callerWith(headers) {
  const on = (api) => (method, path, body, more) =>
    api.call(method, path, { body, ...more, headers: { ...headers, ...more?.headers } })
  return { headers, on }
}

export const holderOf = (key) => callerWith({ authorization: bearer(key) })

export async function makeApiKey(api, role, fields) {
  const reply = await api.admin('POST', '/api-key', { name: role, role, ...fields })
  if (reply.status !== 200) throw new Error(`no key was made: ${reply.status} ${reply.text}`)
  return { ...reply.body, ...holderOf(reply.body.key) }
}

export function askForSession(api, auth, { path = '/', headers = CONSOLE } = {}) {
  return api.call('POST', '/console/session', { auth, body: { path }, headers })
}

/** Takes credentials or an API key. */
export async function signIn(api, who = ADMIN) {
  const reply = await askForSession(api, who.key ? bearer(who.key) : basic(who))
  if (reply.status !== 200) throw new Error(`no session was made: ${reply.status} ${reply.text}`)
  const [cookie] = reply.headers['set-cookie'][0].split(';')
  const secret = cookie.slice(cookie.indexOf('=') + 1)
  return { reply, cookie, secret, ...callerWith({ ...CONSOLE, cookie }) }
}

export function reloadAdmins(api, admins, viewers = []) {
  const entries = (staff) => staff.map(({ user, password }) => [user, password])
  operationsOf(api.auth).reloadAdmins(entries(admins), entries(viewers))
}

/** For `startHost`'s `before`. It tells when a request has got past the check of its headers. */
export function announceBodyReads(app) {
  app.addHook('preParsing', async (request) => {
    request.raw.once('resume', () => app.server.emit('readingBody'))
  })
}

/** Sends a head, and waits until the server wants the body. Resolves to what sends that. */
export async function holdBodyBack(api, { headers }, path, body, method = 'POST') {
  const type = { 'content-type': 'application/json', 'transfer-encoding': 'chunked' }
  const reading = once(api.app.server, 'readingBody')
  const request = http.request(api.url + path, { method, headers: { ...headers, ...type } })
  const answered = once(request, 'response')
  request.flushHeaders()
  await reading
  return async () => {
    request.end(Buffer.isBuffer(body) ? body : JSON.stringify(body))
    const [response] = await answered
    const text = (await response.toArray()).join('')
    return { status: response.statusCode, body: text ? JSON.parse(text) : undefined }
  }
}
