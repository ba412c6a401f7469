// The program of a worker.
import { keepTickShape } from '../../client/tick-shape.js'
import { HEARTBEAT, HEARTBEAT_MS } from './calls.js'

// First, as loading the rest already sets off collections.
keepTickShape()
// A terminal sends these to every process, and the supervisor acts on them.
process.on('SIGINT', () => {}).on('SIGHUP', () => {})
// With no listener, this would open Node's debugger.
process.on('SIGUSR1', () => {})
setInterval(() => process.send?.(HEARTBEAT, undefined, undefined, () => {}), HEARTBEAT_MS).unref()
await import('./answers.js')
