import { execFileSync } from 'node:child_process'
import { Readable, Writable } from 'node:stream'
import { run } from '../../dist/cli/run.js'
import { scratchFolder } from './database.js'

let latest = Promise.resolve()

/**
 * Runs a command other than `serve` in this process, and resolves as `fleetAuthCommand` does.
 * Commands take turns, because a process has only one working folder.
 */
export function runCommand(args, options = {}) {
  const result = latest.then(() => runAlone(args, options))
  latest = result.catch(() => {})
  return result
}

async function runAlone(args, { cwd = scratchFolder(), env = {}, input = '' }) {
  const printed = { stdout: '', stderr: '' }
  const collect = (name) =>
    new Writable({
      write(chunk, _encoding, done) {
        printed[name] += chunk
        done()
      }
    })
  const stdin = input.pipe ? input : Readable.from([Buffer.from(input)], { objectMode: false })
  const home = process.cwd()
  process.chdir(cwd)
  try {
    const io = { stdin, stdout: collect('stdout'), stderr: collect('stderr'), env }
    return { code: await run(args, io), ...printed }
  } finally {
    process.chdir(home)
  }
}

/** The arguments of the undo that a ban printed, as a shell reads them. */
export function undoIn({ stderr }) {
  const [, words] = /^To undo.*:\nfleet-auth (.*)$/m.exec(stderr)
  const printed = execFileSync('sh', ['-c', `printf '%s\\n' ${words}`], { encoding: 'utf8' })
  return printed.trimEnd().split('\n')
}
