import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { freePort, launch, ROOT } from '../support/server.js'
import { startPeer, succeed } from './support.js'

/** The commands on the PATH are wrappers that insist on the system's user and folders. */
const DEBIAN = '/usr/lib/rabbitmq/bin'
const COMMANDS = process.env.RABBITMQ_BIN ?? DEBIAN

function configure(folder, port, { issuer, caFile }) {
  const example = readFileSync(join(ROOT, 'examples/rabbitmq.conf'), 'utf8')
    .replace('.jwks_uri', COMMANDS === DEBIAN ? '.jwks_url' : '.jwks_uri')
    .replace('https://localhost:4003', issuer)
    .replace('/etc/fleet-auth/ca.pem', caFile)
  const files = {
    RABBITMQ_CONFIG_FILE: ['rabbitmq.conf', `${example}listeners.tcp.1 = 127.0.0.1:${port}\n`],
    RABBITMQ_ENABLED_PLUGINS_FILE: ['enabled_plugins', '[rabbitmq_auth_backend_oauth2].'],
    // Empty, so that the system's own are not read.
    RABBITMQ_ADVANCED_CONFIG_FILE: ['advanced.config', '[].'],
    RABBITMQ_CONF_ENV_FILE: ['rabbitmq-env.conf', '']
  }
  const env = {}
  for (const [setting, [name, text]] of Object.entries(files)) {
    env[setting] = join(folder, name)
    writeFileSync(env[setting], text)
  }
  return env
}

/** Runs RabbitMQ with the example, on loopback. Resolves to its AMQP port and its rabbitmqctl. */
export async function startRabbit(t, server) {
  const folder = scratchFolder()
  const epmdPort = await freePort()
  const epmd = { ERL_EPMD_ADDRESS: '127.0.0.1', ERL_EPMD_PORT: String(epmdPort) }
  // Erlang would start an epmd of its own, as a daemon that outlives the test.
  await startPeer(t, epmdPort, 'epmd', [], { env: epmd })

  const port = await freePort()
  const env = {
    ...epmd,
    ...configure(folder, port, server),
    HOME: folder,
    LANG: 'C.UTF-8',
    RABBITMQ_NODENAME: 'fleet@localhost',
    RABBITMQ_DIST_PORT: String(await freePort()),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    RABBITMQ_LOGS: '-',
    ERL_FLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}'
  }
  const run = launch(join(COMMANDS, 'rabbitmq-server'), [], { cwd: folder, env })
  t.teardown(() => run.stop())
  await eventually(() => {
    if (run.ended) throw new Error(`RabbitMQ did not start: ${run.stdout}${run.stderr}`)
    return run.stdout.includes('Server startup complete')
  }, 120_000)
  const control = (...args) => succeed(join(COMMANDS, 'rabbitmqctl'), args, { cwd: folder, env })
  return { port, control }
}
