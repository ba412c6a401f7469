import { cpus } from 'node:os'
import { createFirstCertificate } from '../server/tls/authority.js'
import { FOLDER } from './processes.js'
import { allActive } from './scenarios/all-active.js'
import { flood, imported, restart } from './scenarios/bad-days.js'
import { checker } from './scenarios/checker.js'
import { fleet } from './scenarios/fleet.js'
import { fleetMillion } from './scenarios/fleet-million.js'
import { outage } from './scenarios/outage.js'
import { jwtPeers, oauthRates } from './scenarios/peers.js'
import { postgres } from './scenarios/postgres.js'
import { processes } from './scenarios/processes.js'
import { privateKeys, rates } from './scenarios/rates.js'
import { bansDuringImport, scale, soak } from './scenarios/scale.js'
import { sidecar } from './scenarios/sidecar.js'
import { stampede } from './scenarios/stampede.js'
import { consoles, summary } from './scenarios/summary.js'
import { targets } from './scenarios/targets.js'
import { watchers } from './scenarios/watchers.js'
import { writes } from './scenarios/writes.js'

const SCENARIOS = new Map(
  Object.entries({
    targets,
    rates,
    keys: privateKeys,
    processes,
    jwt: jwtPeers,
    oauth: oauthRates,
    stampede,
    writes,
    'all-active': allActive,
    restart,
    outage,
    flood,
    imported,
    scale,
    'import-bans': bansDuringImport,
    fleet,
    'fleet-million': fleetMillion,
    summary,
    consoles,
    watchers,
    checker,
    sidecar,
    postgres,
    soak
  })
)

const wanted = process.argv.length > 2 ? process.argv.slice(2) : [...SCENARIOS.keys()]
if (!wanted.every((name) => SCENARIOS.has(name))) {
  console.error(`Usage: npm run bench -- [${[...SCENARIOS.keys()].join('] [')}]`)
  process.exit(2)
}

process.chdir(FOLDER)
await createFirstCertificate({})
const legend = 'Each figure is a median, with the least and the most in brackets.'
console.log(`${cpus()[0]?.model}, Node ${process.version}. ${legend}`)
for (const name of wanted) {
  console.log(`\n${name}`)
  await SCENARIOS.get(name)?.()
}
