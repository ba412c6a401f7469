// The single file as a sidecar, in a process of its own.
import { join } from 'node:path'
import { createClient } from './client.js'
import { eventually } from './host.js'
import { launch, ROOT } from './server.js'

export const AGENT = join(ROOT, 'dist/agent.mjs')

/** What a sidecar of this server needs, with a new key. */
export async function sidecarSettings(server) {
  const { body } = await server.admin('POST', '/api-key', { name: 'sidecar', role: 'checker' })
  const env = { SERVER_URL: server.url, CA_FILE: join(server.cwd, 'certs/ca.pem') }
  return { id: body.id, env: { ...env, API_KEY: body.key } }
}

/** `told(pattern)` waits for a line of its log. */
export async function startSidecar(t, env, args = [], command = [process.execPath]) {
  const listen = args.includes('--listen') ? [] : ['--listen', '127.0.0.1:0']
  const [program, ...before] = command
  const run = launch(program, [...before, AGENT, 'sidecar', ...listen, ...args], { env })
  t.teardown(() => run.stop('SIGKILL'))
  const told = (pattern) =>
    eventually(() => {
      const found = pattern.exec(run.stderr)
      if (!found && run.ended) throw new Error(`the sidecar has ended: ${run.stderr}`)
      return found
    }, 60_000)
  const [, address] = await told(/Listening on (.+)\n/)
  const client = address.startsWith('/')
    ? createClient('http://localhost', { socketPath: address })
    : createClient(address)
  t.teardown(client.close)
  const lines = () => run.stderr.replaceAll('fleet-agent: ', '').split('\n').slice(0, -1)
  return { ...client, port: Number(/\d*$/.exec(address)[0]), run, told, lines }
}
