// Runs test files in plain Node processes, and reports in TAP. tap's own runner gives each file a
// process and module loaders, which cost more than most of our files do.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { availableParallelism, tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

/** These folders of test/ run only where they are named. */
const APART = ['e2e', 'long']
/** Most files wait for leases and timeouts part of the time. */
const USUAL_JOBS = Math.min(8, 3 * availableParallelism())
/** For a file that is too stuck for its own timeout to end it. */
const KILL_AFTER_TIMEOUT_MS = 30_000
const IN_ONE_PROCESS = fileURLToPath(new URL('in-one-process.js', import.meta.url))
const SHARES_A_PROCESS = /^import t from '.*\/support\/tap\.js'$/m
const STARTS_PROCESSES = /\b(startServer|launch|fleetAuthCommand)\(/g
const FILE_NAME = /(?<=^# Subtest: ).*/gm
const PASSED_FILE = /^# Subtest: .*\n(?: .*\n|\n)*ok \d+ - .*\n/gm
const TOTALS_LINE = /^# \{ total: .*/gm
const SKIPPED_LINE = /^.*# (SKIP|TODO).*\n/gm

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    jobs: { type: 'string', default: String(USUAL_JOBS) },
    timeout: { type: 'string', default: '300' },
    except: { type: 'string', multiple: true, default: [] }
  }
})

function fail(message) {
  console.error(message)
  process.exit(2)
}

function wholeNumber(name) {
  if (!/^[1-9]\d*$/.test(values[name])) fail(`--${name} must be a whole number above 0`)
  return Number(values[name])
}

function testFilesIn(path) {
  const found = statSync(path, { throwIfNoEntry: false }) ?? fail(`there is no ${path}`)
  if (!found.isDirectory()) return [path]
  return readdirSync(path, { withFileTypes: true })
    .filter(({ name }) => name !== 'node_modules' && !APART.includes(name))
    .filter((entry) => entry.isDirectory() || entry.name.endsWith('.test.js'))
    .flatMap(({ name }) => testFilesIn(join(path, name)))
}

const [jobs, timeout] = ['jobs', 'timeout'].map(wholeNumber)
const leftOut = values.except.flatMap(testFilesIn)
const files = (positionals.length > 0 ? positionals : ['test'])
  .flatMap(testFilesIn)
  .filter((file) => !leftOut.includes(file))
if (files.length === 0) fail('there are no test files to run')

const sourceOf = (file) => readFileSync(file, 'utf8')

/** A guess, so that no long file is left for last. A new process costs as much as 100 lines. */
function costOf(file) {
  const source = sourceOf(file)
  return source.split('\n').length + 100 * (source.match(STARTS_PROCESSES)?.length ?? 0)
}

/** The files of each process. Those that share are offered the same list, and take what is left. */
function batchesOf(files) {
  const sharing = files
    .filter((file) => SHARES_A_PROCESS.test(sourceOf(file)))
    .sort((one, other) => costOf(other) - costOf(one))
  const alone = files.filter((file) => !sharing.includes(file)).map((file) => [file])
  return [...alone, ...Array(Math.min(jobs, Math.ceil(sharing.length / 2))).fill(sharing)]
}

const claims = mkdtempSync(join(tmpdir(), 'fleet-auth-claims-'))
process.on('exit', () => rmSync(claims, { recursive: true }))

const waiting = batchesOf(files)
const running = new Set()
const totals = { total: 0, pass: 0, fail: 0, todo: 0, skip: 0 }
const hasRun = new Set()
let reported = 0

async function run(batch) {
  const args = batch.length > 1 ? [IN_ONE_PROCESS, claims, ...batch] : batch
  const child = spawn(process.execPath, args, {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, TAP_TIMEOUT: timeout },
    timeout: batch.length * timeout * 1000 + KILL_AFTER_TIMEOUT_MS,
    killSignal: 'SIGKILL'
  })
  running.add(child)
  const [chunks, [code, signal]] = await Promise.all([child.stdout.toArray(), once(child, 'close')])
  running.delete(child)
  return { output: Buffer.concat(chunks).toString(), ending: signal ?? code }
}

/** Reads a line such as `# { total: 3, pass: 2, fail: 1 }`. */
function countsIn(output) {
  const line = output.match(TOTALS_LINE)?.at(-1) ?? ''
  const pairs = [...line.matchAll(/(\w+): (\d+)/g)]
  return Object.fromEntries(pairs.map(([, name, count]) => [name, Number(count)]))
}

function report(batch, { output, ending }, ms) {
  const names = batch.length > 1 ? (output.match(FILE_NAME) ?? []) : batch
  const cameTooLate = names.length === 0 && ending === 0
  if (cameTooLate) return
  for (const name of names) hasRun.add(name)
  const counts = countsIn(output)
  const passed = ending === 0 && counts.total > 0 && !counts.fail
  for (const name of Object.keys(totals)) totals[name] += counts[name] ?? 0
  if (!passed && !counts.fail) {
    // It crashed, or asserted nothing.
    totals.total++
    totals.fail++
  }
  if (!passed) process.exitCode = 1

  const faults = batch.length > 1 ? output.replace(PASSED_FILE, '') : output
  const details = passed ? (output.match(SKIPPED_LINE) ?? []).join('') : faults
  for (const line of details.split('\n').filter(Boolean)) console.log(`    ${line}`)
  const verdict = passed ? 'ok' : 'not ok'
  const note = passed ? `time=${Math.round(ms)}ms` : `ended with ${ending}`
  console.log(`${verdict} ${++reported} - ${names.join(' ')} # ${note}`)
}

async function work() {
  while (waiting.length > 0) {
    const [batch, began] = [waiting.shift(), performance.now()]
    report(batch, await run(batch), performance.now() - began)
  }
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => {
    process.exitCode = 1
    waiting.length = 0
    for (const child of running) child.kill(signal)
  })
}

console.log('TAP version 14')
await Promise.all(Array.from({ length: jobs }, work))
// A test that exits its process with 0 would otherwise hide the files after it.
const notRun = files.filter((file) => !hasRun.has(file))
if (notRun.length > 0) report([notRun.join(' ')], { output: '', ending: 'not being run' })
console.log(`1..${reported}`)
const shown = Object.entries(totals).filter(([, count]) => count > 0)
console.log(`# { ${shown.map(([name, count]) => `${name}: ${count}`).join(', ')} }`)
