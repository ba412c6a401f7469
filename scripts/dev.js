// Rebuilds on each change, and restarts the server after each build that has no errors.
// The compiler runs in this process, and esbuild's helper ends with it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { context } from 'esbuild'
import ts from 'typescript'
import { AGENT_BUILD } from './agent-build.js'
import { CONSOLE_BUILD } from './console-build.js'

/** The code of the compiler's "Found N errors. Watching for file changes." */
const BUILD_ENDED = 6194

let server
let ending = false
/** Stops and starts take turns, so that a new server finds the port free. */
let turns = Promise.resolve()

async function stopServer() {
  // kill() is false for a server that has ended by itself.
  if (server?.kill('SIGTERM')) await once(server, 'exit')
}

async function restartServer() {
  await stopServer()
  if (ending) return
  server = spawn(process.execPath, ['dist/cli/main.js', 'serve'], { stdio: 'inherit' })
}

function onStatus({ code, messageText }, _newLine, _options, errorCount) {
  console.error(messageText)
  if (code === BUILD_ENDED && errorCount === 0) turns = turns.then(restartServer)
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    ending = true
    turns = turns.then(stopServer).then(() => process.exit())
  })
}
// For a crash of this process.
process.on('exit', () => server?.kill('SIGTERM'))

// The server reads the console's files when it starts.
function onConsoleBuilt({ errors }) {
  if (server !== undefined && errors.length === 0) turns = turns.then(restartServer)
}

const restarter = { name: 'restart', setup: (build) => build.onEnd(onConsoleBuilt) }
const bundler = await context({ ...CONSOLE_BUILD, plugins: [restarter] })
await bundler.rebuild().catch(() => {})
await bundler.watch()

const agentBundler = await context(AGENT_BUILD)
await agentBundler.watch()

ts.createWatchProgram(
  ts.createWatchCompilerHost('tsconfig.json', {}, ts.sys, undefined, undefined, onStatus)
)
