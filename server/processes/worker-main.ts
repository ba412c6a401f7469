// The program of a worker.
import { keepTickShape } from '../tick-shape.js'

// First, as loading the rest already sets off collections.
keepTickShape()
// A terminal sends these to every process, and the primary acts on them.
process.on('SIGINT', () => {}).on('SIGHUP', () => {})
await import('./answers.js')
