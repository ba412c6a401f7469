// The entry of the single file, agent.mjs.
import { runAsProcess } from './process.js'

// With no listener, this would open Node's debugger, and so the password, to every local account.
process.on('SIGUSR1', () => {})
await runAsProcess(process.argv.slice(2), 'fleet-agent')
