#!/usr/bin/env node
const args = process.argv.slice(2)

// The agent runs on machines, where it must load nothing of the server and read no .env.
if (args[0] === 'agent') {
  const { runAsProcess } = await import('../client/command/process.js')
  await runAsProcess(args.slice(1), 'fleet-auth agent')
} else {
  // First, as loading the rest already sets off collections.
  const { keepTickShape } = await import('../server/tick-shape.js')
  keepTickShape()
  const { run } = await import('./run.js')
  process.exitCode = await run(args, process)
}
