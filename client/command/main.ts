// The entry of the single file, agent.mjs.
import { runAsProcess } from './process.js'

await runAsProcess(process.argv.slice(2), 'fleet-agent')
