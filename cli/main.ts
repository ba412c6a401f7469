#!/usr/bin/env node
const args = process.argv.slice(2)

// The agent runs on machines, where it must load nothing of the server and read no .env.
if (args[0] === 'agent') {
  const { runAgentCommand } = await import('../client/command/index.js')
  process.exitCode = await runAgentCommand(args.slice(1), process, 'fleet-auth agent')
} else {
  const { run } = await import('./run.js')
  process.exitCode = await run(args, process)
}
