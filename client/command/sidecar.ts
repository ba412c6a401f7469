// The command `sidecar`: a checker behind HTTP, for a proxy or a service on the same machine.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { isDeepStrictEqual } from 'node:util'
import { Checks } from '../checker/checks.js'
import type { CheckerOptions } from '../checker/options.js'
import { badOption } from '../failures.js'
import { Connections, TIMEOUTS } from '../http/incoming.js'
import type { Environment } from '../http/proxy.js'
import { bare, demand } from '../options.js'
import { answersOf } from '../sidecar/answers.js'
import { addressIn, listen } from '../sidecar/listen.js'
import { lineFor, type Log } from './log.js'
import { caIn, type Flags, permissionsIn, settingsIn, textIn } from './settings.js'

/** Longer than nginx, Traefik and Caddy keep an idle connection, so that they close it first. */
const KEEP_ALIVE_MS = 130_000
/** For the checks under way at a stop or a reload. */
const FINISH_MS = 5000
/** So that an idle sidecar, too, tells when its server leaves or returns. */
const PROBE_EVERY_MS = 5000
const READY = 'Ready: the server answers.'
const GRACE_OVER = 'No outage grace is left, so checks get 503.'
const NOT_LOCAL =
  'Warning: other machines may reach this address, and tokens travel to it unencrypted. ' +
  'Prefer loopback or a Unix socket.'

function optionsIn(flags: Flags, env: Environment): CheckerOptions {
  const setting = settingsIn(flags, env)
  const [url, keyFile, caFile] = [
    setting('server-url'),
    setting('api-key-file'),
    setting('ca-file')
  ]
  demand(url, 'Set SERVER_URL to an address that begins with https://.')
  const apiKey = bare(keyFile ? textIn(keyFile, 'API_KEY_FILE') : env.API_KEY)
  demand(apiKey, 'Set API_KEY_FILE or API_KEY to a key with the role checker.')
  demand(/^faak_\w+$/.test(apiKey), 'Give the API key alone. It begins with faak_.')
  const { 'outage-grace': outageGrace, 'max-lag': maxLag } = flags
  return { url, apiKey, pin: setting('pin'), ca: caFile && caIn(caFile), outageGrace, maxLag }
}

/** A checker's messages name its options, which the command has as flags and variables. */
function inCommandsWords(error: unknown): string {
  return lineFor(error)
    .replace('The option "maxLag"', '--max-lag')
    .replace('The option "outageGrace"', '--outage-grace')
    .replace(/the option "(ca|pin)"/gi, (_, name) => (name === 'ca' ? 'CA_FILE' : 'PIN'))
}

export async function sidecar(
  flags: Flags,
  io: Pick<NodeJS.Process, 'env' | 'on'>,
  log: Log,
  stopped: AbortSignal
): Promise<void> {
  const address = addressIn(flags.listen ?? '127.0.0.1:4004')
  demand(
    'path' in address || !(flags.mode ?? flags.owner),
    '--mode and --owner are for a Unix socket.'
  )
  const permissions = permissionsIn(flags, '666')
  let options = optionsIn(flags, io.env)
  let checks = checksFor(options)
  let wasReady = false

  function checksFor(given: CheckerOptions): Checks {
    const tell = (line: string): void => {
      if (own === checks && !stopped.aborted) log.state(line)
    }
    const onError = (error: Error): void => tell(`${inCommandsWords(error)} Still trying.`)
    let own: Checks
    try {
      own = new Checks({ ...given, onError }, () => tell(READY))
    } catch (error) {
      throw badOption(inCommandsWords(error))
    }
    return own
  }

  /** Later changes come from the checker itself. */
  async function tellIfReady(): Promise<void> {
    wasReady = await checks.isReady()
    if (wasReady && !checks.lease.outage && !stopped.aborted) log.state(READY)
  }

  async function probe(): Promise<void> {
    const isReady = await checks.isReady()
    if (wasReady && !isReady && options.outageGrace && !stopped.aborted) log.state(GRACE_OVER)
    wasReady = isReady
  }

  /** A checker keeps its memory unless a file has changed. */
  function reload(): void {
    try {
      const next = optionsIn(flags, io.env)
      if (isDeepStrictEqual(next, options)) return log.tell('SIGHUP: no file has changed.')
      const old = checks
      checks = checksFor(next)
      options = next
      setTimeout(() => old.close(), FINISH_MS).unref()
      log.state('SIGHUP: the new files are in use.')
      tellIfReady()
    } catch (error) {
      log.tell(`SIGHUP: ${lineFor(error)} The old files stay in use.`)
    }
  }

  const connections = new Connections()
  const server = createServer({ ...TIMEOUTS, keepAliveTimeout: KEEP_ALIVE_MS })
  connections.serve(
    server,
    answersOf(() => checks)
  )
  const probing = setInterval(probe, PROBE_EVERY_MS)
  try {
    const { name, isLocal } = await listen(server, address, permissions)
    // A failed accept costs that connection alone.
    server.on('error', (error) => log.trouble(`A connection was not accepted. ${lineFor(error)}`))
    io.on('SIGHUP', reload)
    log.tell(`Listening on ${name}`)
    if (!isLocal) log.tell(NOT_LOCAL)
    tellIfReady()
    if (!stopped.aborted) await once(stopped, 'abort')
  } finally {
    clearInterval(probing)
    await connections.close([server], FINISH_MS)
    checks.close()
  }
  log.state('Stopped.')
}
