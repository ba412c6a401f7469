// The command as the owner of its process, which it keeps close to the memory of an idle Node.
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { keepTickShape } from '../tick-shape.js'
import { runAgentCommand } from './index.js'

/** Nothing here runs often enough to repay a compiler or a larger heap. */
const FLAGS = [
  '--no-opt',
  '--no-maglev',
  '--no-sparkplug',
  '--optimize-for-size',
  '--semi-space-growth-factor=1',
  '--expose-gc'
]
const COLLECT_EVERY_MS = 20_000

function keepMemorySmall(): void {
  for (const flag of FLAGS) setFlagsFromString(flag)
  // V8 does not see the memory behind a closed TLS connection, and would let it pile up.
  const collect = runInNewContext('globalThis.gc') as (() => void) | undefined
  setInterval(() => collect?.(), COLLECT_EVERY_MS).unref()
}

export async function runAsProcess(args: string[], name: string): Promise<void> {
  if (args.includes('sidecar')) {
    keepTickShape()
  } else if (args.includes('run')) {
    keepMemorySmall()
    // Node undoes what nohup has arranged, and would die of this without a word.
    process.on('SIGHUP', () => {
      process.stderr.write(`${name}: SIGHUP is ignored. To stop the agent, send SIGTERM.\n`)
    })
  }
  process.exitCode = await runAgentCommand(args, process, name)
}
