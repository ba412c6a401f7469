// A server with two workers, and ways to reach each of them.
import { readFileSync } from 'node:fs'
import { createClient } from './client.js'
import { eventually } from './host.js'
import { startServer } from './server.js'

export const LIMIT_MS = 90_000

/** An orphan that has ended stays listed until somebody collects it. */
export function isRunning(pid) {
  try {
    return !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'))
  } catch {
    return false
  }
}

export async function startProcesses(t, env = {}, options = {}) {
  const server = await startServer(t, { SERVER_PROCESSES: '2', METRICS_PORT: '0', ...env }, options)
  const { pid } = server.run.child
  const lines = (msg) => server.logs().filter((line) => line.msg === msg)
  const [{ metricsPort }] = await eventually(() => lines('listening')[0] && lines('listening'))
  const workers = () =>
    (readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(Number)

  /** Only this worker can accept while the work goes on. */
  async function through(worker, work) {
    const others = workers().filter((other) => other !== worker)
    for (const other of others) process.kill(other, 'SIGSTOP')
    try {
      const isStopped = (id) => /^State:\s+T/m.test(readFileSync(`/proc/${id}/status`, 'utf8'))
      await eventually(() => others.every(isStopped))
      return await work()
    } finally {
      for (const other of others) process.kill(other, 'SIGCONT')
    }
  }

  async function onEach(work) {
    const results = []
    for (const worker of workers()) results.push(await through(worker, work))
    return results
  }

  return {
    ...server,
    lines,
    workers,
    onEach,

    /** For each worker, a client with one open connection to it. */
    clients: (more = {}) =>
      onEach(async () => {
        const client = createClient(server.url, { ca: server.ca, maxSockets: 1, ...more })
        t.teardown(client.close)
        await client.call('GET', '/health')
        return client
      }),

    async replace(...pids) {
      const expected = lines('process replaced').length + pids.length
      for (const worker of pids) process.kill(worker, 'SIGKILL')
      await eventually(() => lines('process replaced').length === expected, LIMIT_MS)
    },

    async metrics() {
      const text = await (await fetch(`http://localhost:${metricsPort}/metrics`)).text()
      const samples = [...text.matchAll(/^(\w\S*) (\S+)$/gm)]
      return Object.fromEntries(samples.map(([, name, value]) => [name, Number(value)]))
    }
  }
}
