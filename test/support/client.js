import http from 'node:http'
import https from 'node:https'
import { Packr } from 'msgpackr'

export const JSON_TYPE = 'application/json'
export const MSGPACK = 'application/msgpack'
export const ADMIN = { user: 'root', password: 'an admin password' }
export const msgpack = new Packr({ useRecords: false })

export const basic = ({ user, password }, encoding = 'utf8') =>
  'Basic ' + Buffer.from(`${user}:${password}`, encoding).toString('base64')
export const bearer = (token) => `Bearer ${token}`
export const claimsOf = (token, part = 1) =>
  JSON.parse(Buffer.from(token.split('.')[part], 'base64url'))
export const userPath = (name, rest = '') => `/user/${encodeURIComponent(name)}${rest}`
export const outcome = (reply) => [reply.status, reply.body?.error]

export function tally(replies) {
  const counts = {}
  for (const { status } of replies) counts[status] = (counts[status] ?? 0) + 1
  return counts
}

/** A client over real sockets. `type` is the type of the bodies that it sends. */
export function createClient(url, { type = JSON_TYPE, admin = ADMIN, ...agentOptions } = {}) {
  const transport = url.startsWith('https') ? https : http
  const agent = new transport.Agent({ keepAlive: true, ...agentOptions })

  function call(method, path, { auth, body, raw, form, from, headers } = {}) {
    const hasBody = ['POST', 'PATCH', 'PUT'].includes(method)
    const payload =
      raw ??
      (form && new URLSearchParams(form).toString()) ??
      (body === undefined ? '' : type === MSGPACK ? msgpack.pack(body) : JSON.stringify(body))
    const all = {
      authorization: auth,
      'content-type': form ? 'application/x-www-form-urlencoded' : hasBody ? type : undefined,
      'content-length': Buffer.byteLength(payload),
      'x-forwarded-for': from,
      ...headers
    }
    const options = {
      method,
      agent,
      headers: Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined))
    }
    return new Promise((resolve, reject) => {
      transport
        .request(url + path, options, (response) => {
          const { socket } = response
          response
            .toArray()
            .then((chunks) => {
              const bytes = Buffer.concat(chunks)
              const replyType = response.headers['content-type'] ?? ''
              const parsed =
                bytes.length === 0
                  ? undefined
                  : replyType.includes('msgpack')
                    ? msgpack.unpack(bytes)
                    : replyType.includes('json')
                      ? JSON.parse(bytes)
                      : undefined
              return {
                status: response.statusCode,
                headers: response.headers,
                text: bytes.toString(),
                body: parsed,
                socket
              }
            })
            .then(resolve, reject)
        })
        .on('error', reject)
        .end(Buffer.from(payload))
    })
  }

  async function succeed(pending) {
    const reply = await pending
    if (reply.status !== 200) throw new Error(`expected 200, got ${reply.status} ${reply.text}`)
    return reply.body
  }

  const client = {
    url,
    call,
    admin: (method, path, body, more) => call(method, path, { auth: basic(admin), body, ...more }),
    login: (credentials, more) => call('POST', '/session', { auth: basic(credentials), ...more }),
    join: (key, body = {}) => call('POST', '/join', { auth: bearer(key), body }),
    rotate: (credentials, password, more) =>
      call('POST', '/password', { auth: basic(credentials), body: { password }, ...more }),
    joinKey: (fields = {}) => succeed(client.admin('POST', '/join-key', fields)),
    check: (token) => call('GET', '/verify', { auth: bearer(token) }),
    statuses: (...tokens) =>
      Promise.all(tokens.map(async (token) => (await client.check(token)).status)),
    create: (fields = {}) => succeed(client.admin('POST', '/user', fields)),
    token: async (credentials) => (await succeed(client.login(credentials))).token,
    close: () => agent.destroy()
  }
  return client
}
