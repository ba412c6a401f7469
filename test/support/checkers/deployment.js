// Two replicas, a balancer in front of them, and checkers behind it, each a process of its own.
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { makeApiKey } from '../api-keys.js'
import { answered } from '../failover.js'
import { times } from '../host.js'
import { launch, ROOT, startServer } from '../server.js'
import { startBalancer } from './balancer.js'

export const PATIENCE_MS = 120_000

const SERVICE = fileURLToPath(new URL('service.js', import.meta.url))
const BEHIND_PROXY = { TLS: 'off', TRUST_PROXY: '127.0.0.1', LOG_LEVEL: 'error' }
const NO_ANSWER = { status: 503 }

/** Like a replica's client, but it takes them in turn, and repeats a call until one answers. */
function patientClient(replicas) {
  let turn = 0
  async function attempt(method, args) {
    try {
      return (await replicas[turn++ % replicas.length]?.[method](...args)) ?? NO_ANSWER
    } catch (error) {
      if (['ECONNRESET', 'ECONNREFUSED', 'EPIPE'].includes(error.code)) return NO_ANSWER
      throw error
    }
  }
  return Object.fromEntries(
    ['call', 'admin', 'login', 'join', 'rotate'].map((method) => [
      method,
      (...args) => answered(() => attempt(method, args), PATIENCE_MS)
    ])
  )
}

function launchChecker(t, env) {
  const run = launch(process.execPath, [SERVICE], { env, stdio: ['pipe', 'pipe', 'pipe', 'ipc'] })
  t.teardown(() => run.stop('SIGKILL'))
  const waiting = new Map()
  let sent = 0
  run.child.on('message', ({ id, statuses }) => {
    waiting.get(id).resolve(statuses)
    waiting.delete(id)
  })
  async function giveUp() {
    await run.exited
    for (const { reject } of waiting.values()) reject(new Error(`a checker ended: ${run.stderr}`))
  }
  giveUp()
  return {
    statuses: (tokens) =>
      new Promise((resolve, reject) => {
        waiting.set(++sent, { resolve, reject })
        run.child.send({ id: sent, tokens }, (error) => error && giveUp())
      }),
    freeze: () => run.child.kill('SIGSTOP'),
    thaw: () => run.child.kill('SIGCONT'),
    kill: () => run.stop('SIGKILL')
  }
}

export async function startDeployment(t, database) {
  const settings = { ...BEHIND_PROXY, DATABASE_URL: database }
  const replicas = await times(2, () => startServer(t, settings))
  const balancer = await startBalancer(t, replicas)
  const api = patientClient(replicas)

  async function stop(index, signal) {
    const replica = replicas[index]
    replicas[index] = undefined
    await replica.stop(signal)
  }

  async function start(index) {
    replicas[index] = await startServer(t, settings)
  }

  return {
    api,
    balancer,
    /** `build` is the folder that has the checker's `dist/`. */
    async startChecker(t, build = ROOT) {
      const { key } = await makeApiKey(api, 'checker')
      const timesAsked = balancer.admit(key)
      const CLIENT = pathToFileURL(join(build, 'dist/client/index.js')).href
      return { ...launchChecker(t, { CLIENT, SERVER_URL: balancer.url, API_KEY: key }), timesAsked }
    },
    async restartInTurn(signal, changedSettings) {
      Object.assign(settings, changedSettings)
      for (const index of replicas.keys()) {
        await stop(index, signal)
        await start(index)
      }
    },
    async restartAtOnce(signal, changedSettings) {
      Object.assign(settings, changedSettings)
      await times(replicas.length, (index) => stop(index, signal))
      await times(replicas.length, start)
    }
  }
}
