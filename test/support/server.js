import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ADMIN, createClient } from './client.js'
import { freshDatabase, scratchFolder } from './database.js'
import { eventually, SECRET } from './host.js'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const COMMAND = join(ROOT, 'dist/cli/main.js')
/** A test's server lives too briefly to gain from V8's optimiser, a fifth of a start's cost. */
const BRIEF_SERVER = ['--no-opt', COMMAND]

/** Starts a process with only PATH and HOME of our environment. Node adds NODE_V8_COVERAGE. */
export function launch(command, args, { env, cwd, input, ...options } = {}) {
  const child = spawn(command, args, {
    cwd,
    env: { PATH: process.env.PATH, HOME: process.env.HOME, ...env },
    ...options
  })
  const run = { child, stdout: '', stderr: '', ended: false }
  child.stdout.setEncoding('utf8').on('data', (text) => {
    run.stdout += text
  })
  child.stderr.setEncoding('utf8').on('data', (text) => {
    run.stderr += text
  })
  child.stdin.on('error', () => {})
  if (input?.pipe) input.pipe(child.stdin)
  else child.stdin.end(input)
  run.exited = once(child, 'close').then(([code]) => Object.assign(run, { code, ended: true }))
  run.stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return run.exited
  }
  return run
}

/** Runs the fleet-auth command to its end. */
export function fleetAuthCommand(args, { cwd = scratchFolder(), ...options } = {}) {
  const command = args[0] === 'serve' ? BRIEF_SERVER : [COMMAND]
  return launch(process.execPath, [...command, ...args], { cwd, timeout: 120_000, ...options })
    .exited
}

export async function usualSettings(env = {}) {
  return {
    ADMINS: `${ADMIN.user}:${ADMIN.password}`,
    JWT_SECRET: SECRET,
    ...env,
    DATABASE_URL: env.DATABASE_URL ?? (await freshDatabase())
  }
}

/**
 * The real server, as a process of its own. `bare` leaves out the usual settings, as on a first
 * run.
 */
export async function startServer(
  t,
  env = {},
  {
    cwd = scratchFolder(),
    bare = false,
    command = [process.execPath, ...BRIEF_SERVER],
    ...clientOptions
  } = {}
) {
  const settings = { PORT: '0', ...(bare ? env : await usualSettings(env)) }
  const run = launch(command[0], [...command.slice(1), 'serve'], { cwd, env: settings })
  t.teardown(() => run.stop('SIGKILL'))
  const url = await eventually(() => {
    if (run.ended) throw new Error(`the server did not start: ${run.stderr}`)
    return /listening on (\S+)\s/.exec(run.stderr)?.[1]
  }, 60_000)

  const certFile = settings.TLS_CERT_FILE ?? resolve(cwd, settings.CERTS_DIR ?? 'certs', 'cert.pem')
  const ca = existsSync(certFile) ? readFileSync(certFile) : undefined
  const client = createClient(url, { ca, ...clientOptions })
  t.teardown(client.close)
  const logs = () =>
    run.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
  return {
    ...client,
    run,
    stop: run.stop,
    logs,
    cwd,
    ca,
    certFile,
    port: Number(new URL(url).port),
    database: settings.DATABASE_URL
  }
}

export function generatedAdmin(cwd) {
  const [user, password] = readFileSync(join(cwd, 'data/admins'), 'utf8').trim().split(':')
  return { user, password }
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}
