// Prometheus scrapes a server whose workers fail, with the example's rules.
import { readFileSync, renameSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { isRunning, LIMIT_MS, startProcesses } from '../support/processes.js'
import { freePort, ROOT } from '../support/server.js'
import { startPeer } from './support.js'

/** The rules do not wait here. alerts.test.yml tries how long they do. */
async function startPrometheus(t, metricsPort) {
  const [folder, port] = [scratchFolder(), await freePort()]
  const rules = readFileSync(join(ROOT, 'examples/alerts.yml'), 'utf8')
  writeFileSync(join(folder, 'alerts.yml'), rules.replace(/for: \d+m/g, 'for: 0s'))
  writeFileSync(
    join(folder, 'prometheus.yml'),
    `global: { scrape_interval: 7s, scrape_timeout: 7s, evaluation_interval: 500ms }
rule_files: [alerts.yml]
scrape_configs:
  - job_name: fleet-auth
    static_configs: [{ targets: ['localhost:${metricsPort}'] }]
`
  )
  await startPeer(t, port, 'prometheus', [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=127.0.0.1:${port}`
  ])
  return (query) =>
    eventually(async () => {
      const reply = await fetch(
        `http://127.0.0.1:${port}/api/v1/query?${new URLSearchParams({ query })}`
      )
      return reply.ok && (await reply.json()).data.result.length > 0
    }, LIMIT_MS)
}

const FIRING = 'ALERTS{alertname="FleetAuthNoWorkers",alertstate="firing"}'
const WELL = `fleet_auth_workers{state="up"} == 2 unless on() ${FIRING}`

const FAULTS = {
  'all workers hang'(workers) {
    for (const pid of workers) process.kill(pid, 'SIGSTOP')
    return () => workers.filter(isRunning).forEach((pid) => process.kill(pid, 'SIGCONT'))
  },
  'no worker can start'(workers, data) {
    renameSync(data, `${data}.away`)
    for (const pid of workers) process.kill(pid, 'SIGKILL')
    return () => renameSync(`${data}.away`, data)
  }
}

t.jobs = 2
for (const [fault, strike] of Object.entries(FAULTS)) {
  t.test(`an alert fires while ${fault}`, async (t) => {
    const DATABASE_URL = join(scratchFolder(), 'data/fleet.db')
    const server = await startProcesses(t, { DATABASE_URL })
    const finds = await startPrometheus(t, server.lines('listening')[0].metricsPort)
    await t.resolves(finds(WELL), 'not before')
    const mend = strike(server.workers(), dirname(DATABASE_URL))
    await t.resolves(finds(`${FIRING} and on() up == 1`), 'though the scrapes succeed')
    mend()
    await t.resolves(finds(WELL), 'and not after')
  })
}
