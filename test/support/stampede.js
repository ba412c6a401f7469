import { setTimeout as sleep } from 'node:timers/promises'
import { connect, createSecureContext } from 'node:tls'
import { basic } from './client.js'

const GIVE_UP_MS = 500
const RETRY_MS = 3000
export const CYCLE_MS = GIVE_UP_MS + RETRY_MS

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
