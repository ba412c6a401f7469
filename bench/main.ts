import { cpus } from 'node:os'
import { createFirstCertificate } from '../server/tls/authority.js'
import { FOLDER } from './processes.js'
import { bans } from './scenarios/bans.js'
import { day } from './scenarios/day.js'
import { outage } from './scenarios/outage.js'
import { processes } from './scenarios/processes.js'
import { release } from './scenarios/release.js'
import { sidecar } from './scenarios/sidecar.js'
import { stampede } from './scenarios/stampede.js'
import { idle, targets } from './scenarios/targets.js'

const SCENARIOS = new Map(
  Object.entries({
    'day-thousand': () => day(1000),
    'day-100k': () => day(100_000),
    'day-million': () => day(1_000_000),
    targets,
    idle,
    release,
    processes,
    bans,
    sidecar,
    outage,
    stampede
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
