#!/usr/bin/env node
const args = process.argv.slice(2)
// With no listener, this would open Node's debugger, and so our keys, to every local account.
process.on('SIGUSR1', () => {})

// The agent runs on machines, where it must load nothing of the server and read no .env.
if (args[0] === 'agent') {
  // Process 1 drops a signal that has no listener, so one is kept until the agent has its own.
  let early: NodeJS.Signals | undefined
  const keep = (signal: NodeJS.Signals): unknown => (early = signal)
  process.on('SIGTERM', keep).on('SIGINT', keep)
  const { runAsProcess } = await import('../client/command/process.js')
  const running = runAsProcess(args.slice(1), 'fleet-auth agent')
  process.off('SIGTERM', keep).off('SIGINT', keep)
  if (early !== undefined) process.emit(early)
  await running
} else {
  if (args[0] === 'serve') (await import('../server/signals.js')).catchSignals()
  // Early, as loading the rest already sets off collections.
  const { keepTickShape } = await import('../client/tick-shape.js')
  keepTickShape()
  const { run } = await import('./run.js')
  process.exitCode = await run(args, process)
}
