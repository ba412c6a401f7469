// The entry of the single file, agent.mjs.
import { runAgentCommand } from './index.js'

process.exitCode = await runAgentCommand(process.argv.slice(2), process, 'fleet-agent')
