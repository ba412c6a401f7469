import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createAgent } from '../../dist/client/index.js'
import { scratchFolder } from '../support/database.js'

export const pinOf = (server) => /sha256\/\/\S+/.exec(server.banner)[0]
export const failureOf = (promise) => promise.then(Error, (error) => error)

/** A state folder with a key of its own, on which any number of agents can start. */
export async function newMachine(t, server, terms) {
  const stateDir = join(scratchFolder(), 'state')
  const { key: joinKey } = await server.joinKey(terms)
  const options = { url: server.url, pin: server.banner && pinOf(server), stateDir, joinKey }
  const path = (name) => join(stateDir, name)
  const read = (name) => readFileSync(path(name), 'utf8')
  function start(more) {
    const agent = createAgent({ ...options, ...more })
    t.teardown(agent.close)
    return agent
  }
  const credentials = () => ({ user: read('name'), password: read('password') })
  return { options, path, read, start, credentials }
}
