import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join, resolve as absolute } from 'node:path'
import { fileURLToPath } from 'node:url'

type Kind =
  | 'product'
  | 'bare'
  | 'host'
  | 'service'
  | 'sidecar'
  | 'haproxy'
  | 'haproxy-empty'
  | 'haproxy-rs256'

export const BOTH_CORES = '0,1'
type Cores = 0 | 1 | typeof BOTH_CORES

export interface Server {
  pid: number
  port: number
  origin: string
  /** Resident memory in MB: now, or the most so far. */
  memory: (field: 'VmRSS' | 'VmHWM') => number
  /** What all its threads have used so far. */
  processorSeconds: () => number
  stop: () => Promise<void>
}

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const FOLDER = mkdtempSync(join(tmpdir(), 'fleet-auth-bench-'))
export const ADMIN = { user: 'admin', password: randomBytes(20).toString('hex') }
export const HAPROXY = absolute(process.env.HAPROXY ?? '/usr/sbin/haproxy')

const ENVIRONMENT = {
  PATH: process.env.PATH,
  JWT_SECRET: randomBytes(32).toString('hex'),
  ADMINS: `${ADMIN.user}:${ADMIN.password}`
}
const WITHOUT_TLS: Kind[] = ['service', 'sidecar', 'haproxy-rs256']
/** Runs a program that does not say "listening on" itself, and says so once its port is open. */
const START_AND_ANNOUNCE = `(
  until : <"/dev/tcp/127.0.0.1/$PORT"; do kill -0 $$ || exit; sleep 0.1; done 2>/dev/null
  echo listening on >&2
) & exec "$0" "$@"`
const MAX_OUTPUT_LENGTH = 4096
export const CLOCK_TICKS_A_SECOND = 100
const children = new Set<ChildProcess>()

process
  .on('SIGINT', () => process.exit(130))
  .on('SIGTERM', () => process.exit(143))
  .on('exit', () => {
    for (const child of children) child.kill('SIGKILL')
    rmSync(FOLDER, { recursive: true, force: true })
  })

/** The benchmark and its load run on core 1, and what is measured on core 0. */
function start(core: Cores, command: string[], options: SpawnOptions): ChildProcess {
  const child = spawn('taskset', ['-c', String(core), ...command], {
    cwd: FOLDER,
    ...options,
    env: { ...ENVIRONMENT, ...options.env }
  })
  children.add(child.once('exit', () => children.delete(child)))
  return child
}

/** Makes the measured core slow, with loops that each take an equal share. Gives their end. */
export function crowdCore(loops: number): () => void {
  const command = ['bash', '-c', 'while ((SECONDS < 600)); do :; done']
  const started = Array.from({ length: loops }, () => start(0, command, { stdio: 'ignore' }))
  return () => started.forEach((child) => child.kill())
}

export async function run(
  core: 0 | 1,
  command: string[],
  env: NodeJS.ProcessEnv = {}
): Promise<{ output: string; seconds: number }> {
  const began = performance.now()
  const child = start(core, command, { env, stdio: ['ignore', 'pipe', 'inherit'] })
  let output = ''
  child.stdout?.on('data', (bytes: Buffer) => {
    output = (output + bytes.toString()).slice(-MAX_OUTPUT_LENGTH)
  })
  const [code] = (await once(child, 'close')) as [number]
  if (code !== 0) throw new Error(`${command.join(' ')} failed: ${output}`)
  return { output, seconds: (performance.now() - began) / 1000 }
}

export function commandOf(root: string): string[] {
  return [process.execPath, join(root, 'dist/cli/main.js')]
}

function commandFor(kind: Kind, port: number, root: string): string[] {
  if (kind === 'product') return [...commandOf(root), 'serve']
  if (kind === 'sidecar') {
    const sidecar = [join(root, 'dist/agent.mjs'), 'sidecar', '--listen', `127.0.0.1:${port}`]
    return ['bash', '-c', START_AND_ANNOUNCE, process.execPath, ...sidecar]
  }
  if (kind.startsWith('haproxy')) {
    const configuration = join(ROOT, `bench/servers/${kind}.cfg`)
    return ['bash', '-c', START_AND_ANNOUNCE, HAPROXY, '-db', '-f', configuration]
  }
  // A server that V8 has shrunk while it rested stays slower, which would flatter the product.
  return [process.execPath, '--no-memory-reducer', join(root, `dist/bench/servers/${kind}.js`)]
}

export function logOf(port: number): string {
  return join(FOLDER, `${port}.log`)
}

/** The product has its default settings, and logs to a file. `root` is a built checkout. */
export async function startServer(
  kind: Kind,
  database = '',
  settings: NodeJS.ProcessEnv = {},
  { core = 0, root = ROOT }: { core?: Cores; root?: string } = {}
): Promise<Server> {
  const port = Number(settings.PORT ?? (await freePort()))
  const log = openSync(logOf(port), 'w')
  const child = start(core, commandFor(kind, port, root), {
    env: { PORT: String(port), DATABASE_URL: database, ...settings },
    stdio: ['ignore', log, 'pipe']
  })
  closeSync(log)

  let said = ''
  await new Promise((resolve, reject) => {
    child.stderr?.on('data', (bytes: Buffer) => {
      said += bytes.toString()
      if (said.includes('listening on')) resolve(undefined)
    })
    child.once('exit', () => reject(new Error(`the ${kind} server did not start: ${said}`)))
  })
  return {
    pid: child.pid as number,
    port,
    origin: `${WITHOUT_TLS.includes(kind) ? 'http' : 'https'}://127.0.0.1:${port}`,
    memory(field) {
      const status = readFileSync(`/proc/${child.pid}/status`, 'utf8')
      const kibibytes = Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1])
      return (kibibytes * 1024) / 1e6
    },
    processorSeconds() {
      const fields = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(' ')
      const [userTicks, systemTicks] = [Number(fields[13]), Number(fields[14])]
      return (userTicks + systemTicks) / CLOCK_TICKS_A_SECOND
    },
    async stop() {
      if (child.exitCode !== null) throw new Error(`the ${kind} server crashed: ${said}`)
      child.kill('SIGKILL')
      await once(child, 'exit')
    }
  }
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await new Promise((resolve) => probe.close(resolve))
  return port
}
