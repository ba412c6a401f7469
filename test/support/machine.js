// A machine as a test sees it: a state folder, and the agent's processes that work in it.
import { createHash, X509Certificate } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratchFolder } from './database.js'
import { launch } from './server.js'

/** Saves the file that the server gives to machines, and resolves to its path. */
export async function fetchAgent(server) {
  const { status, text } = await server.call('GET', '/agent.mjs')
  if (status !== 200) throw new Error(`/agent.mjs gave ${status}`)
  const file = join(scratchFolder(), 'agent.mjs')
  writeFileSync(file, text)
  return file
}

function pinOf(certificate) {
  const key = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' })
  return `sha256//${createHash('sha256').update(key).digest('base64')}`
}

/** Its key has uses to spare, so that a second join would succeed and show. */
export async function newMachine(server, { url = server.url, ...keyFields } = {}) {
  const { id, key } = await server.joinKey({ uses: 5, ...keyFields })
  const stateDir = join(scratchFolder(), 'state')
  const settings = { SERVER_URL: url, PIN: pinOf(server.ca), JOIN_KEY: key, STATE_DIR: stateDir }

  function read(file) {
    const path = join(stateDir, file)
    return existsSync(path) ? readFileSync(path, 'utf8') : undefined
  }

  return {
    stateDir,
    read,
    node: (args, env) =>
      launch(process.execPath, args, { env: { ...settings, ...env }, timeout: 300_000 }),
    credentials() {
      const [user, password] = read('credentials')?.trim().split(':') ?? []
      return { user, password }
    },
    /** What the server knows of the key: who joined with it, and how many uses are spent. */
    async joins() {
      const { body: users } = await server.admin('GET', `/user?joined_with=${id}`)
      const { body: keys } = await server.admin('GET', '/join-key?limit=1000')
      return { users: users.map(({ user }) => user), used: keys.find((key) => key.id === id).used }
    }
  }
}
