// Rebuilds on each change, and restarts the server after each build that has no errors.
// The compiler runs in this process, so the server is the only child.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import ts from 'typescript'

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

ts.createWatchProgram(
  ts.createWatchCompilerHost('tsconfig.json', {}, ts.sys, undefined, undefined, onStatus)
)
