import { execFileSync } from 'node:child_process'
import { connect as connectPlainly } from 'node:net'
import { join } from 'node:path'
import { Duplex } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect, createSecureContext } from 'node:tls'
import { basic } from './client.js'
import { scratchFolder } from './database.js'
import { eventually, times } from './host.js'

const GIVE_UP_MS = 500
const RETRY_MS = 3000
const FROZEN_MS = 1500
export const CYCLE_MS = GIVE_UP_MS + RETRY_MS

/** A large RSA key makes a handshake cost the server far more than the client. */
export function costlyCertificate() {
  const folder = scratchFolder()
  const [TLS_CERT_FILE, TLS_KEY_FILE] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  const request = 'req -x509 -newkey rsa:4096 -nodes -days 90 -subj /CN=localhost'.split(' ')
  const names = ['-addext', 'subjectAltName=DNS:localhost']
  const files = ['-out', TLS_CERT_FILE, '-keyout', TLS_KEY_FILE]
  execFileSync('openssl', [...request, ...names, ...files], { stdio: 'ignore' })
  return { TLS_CERT_FILE, TLS_KEY_FILE }
}

/** Agents that each log in over a new TLS 1.2 connection, as those of POA's backend do. */
export function agentsOf({ port, ca }) {
  // The server's name and chain are not checked, which would leave no time to offer the load.
  const secureContext = createSecureContext({
    ca,
    maxVersion: 'TLSv1.2',
    ecdhCurve: 'X25519:P-256'
  })
  const target = { host: '127.0.0.1', port, secureContext, rejectUnauthorized: false }

  /** Gives whether the agent got a token in time. */
  function logIn(user, patienceMs) {
    const request = [
      'POST /session HTTP/1.1',
      'Host: localhost',
      `Authorization: ${basic(user)}`,
      'Content-Type: application/json',
      'Content-Length: 0',
      '\r\n'
    ]
    return new Promise((resolve) => {
      const socket = connect(target, () => socket.write(request.join('\r\n')))
      const end = (gotIn) => {
        clearTimeout(timer)
        socket.destroy()
        resolve(gotIn)
      }
      const timer = setTimeout(end, patienceMs, false)
      socket.on('data', (bytes) => end(bytes.toString().startsWith('HTTP/1.1 200')))
      socket.on('error', () => end(false)).on('close', () => end(false))
    })
  }

  async function countIn(work) {
    const began = performance.now()
    const gotIn = (await work()).flat().filter(Boolean).length
    return { gotIn, seconds: (performance.now() - began) / 1000 }
  }

  return {
    /** They arrive evenly over one cycle, give up quickly, and retry until the time is up. */
    stampede(users, limitMs) {
      const deadline = performance.now() + limitMs
      async function keepTrying(user, index) {
        await sleep((index / users.length) * CYCLE_MS)
        while (performance.now() < deadline) {
          if (await logIn(user, GIVE_UP_MS)) return true
          await sleep(RETRY_MS)
        }
        return false
      }
      return countIn(() => Promise.all(users.map(keepTrying)))
    },

    /** Each tries once, and waits. So many try at a time. */
    queue(users, atOnce, patienceMs) {
      const waiting = users.values()
      async function takeTurns() {
        const results = []
        for (const user of waiting) results.push(await logIn(user, patienceMs))
        return results
      }
      return countIn(() => Promise.all(Array.from({ length: atOnce }, takeTurns)))
    }
  }
}

/** Connects to the frozen server, and leaves. Gives how many found room in its backlog. */
export async function queueWhileFrozen({ port, run, workers }, count, lastWords = '') {
  const pids = workers?.() ?? [run.child.pid]
  for (const pid of pids) process.kill(pid, 'SIGSTOP')
  let connected = 0
  const sockets = Array.from({ length: count }, () => connectPlainly(port, '127.0.0.1'))
  for (const socket of sockets) socket.on('error', () => {})
  const queued = sockets.map(async (socket) => {
    await new Promise((resolve) => socket.end(lastWords, resolve))
    connected++
  })
  await Promise.race([Promise.all(queued), sleep(FROZEN_MS, undefined, { ref: false })])
  const result = connected
  for (const socket of sockets) socket.destroy()
  for (const pid of pids) process.kill(pid, 'SIGCONT')
  return result
}

/** Queues many clients that sent their hello and left, and waits for the alarm. */
export async function beginStampede(server) {
  const hello = await new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: resolve })
    connect({ socket })
  })
  await queueWhileFrozen(server, 500, hello)
  await eventually(() => stampedeLog(server).length > 0)
}

export function stampedeLog(server) {
  return server.logs().flatMap(({ msg }) => /^stampede (\w+)/.exec(msg)?.[1] ?? [])
}

/** Forty clients that leave when they see the certificate, and come back at once. */
export function distrustingClients({ port }) {
  const secureContext = createSecureContext()
  const clients = { refusals: 0, stopped: false }
  async function keepTrying() {
    while (!clients.stopped) {
      await new Promise((resolve) => {
        connect({ host: '127.0.0.1', port, secureContext }).on('error', resolve)
      })
      clients.refusals++
    }
  }
  times(40, keepTrying)
  return clients
}
