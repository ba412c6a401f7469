// Runs tests as run.js does, then tells how much of each folder they ran, and what they missed.
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { Report } from 'c8'
import { scratchFolder } from './database.js'

/** The console runs in a browser, and the benchmark is no part of the package. */
const NOT_MEASURED = ['dist/console/**', 'dist/bench/**']
/** All that tsc leaves of a file of types. */
const NO_CODE = /^export \{\};$/m

const [tempDirectory, reportsDirectory] = [scratchFolder(), scratchFolder()]
const tests = spawnSync(process.execPath, ['test/support/run.js', ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { ...process.env, NODE_V8_COVERAGE: tempDirectory }
})
process.exitCode = tests.status ?? 1

await Report({
  tempDirectory,
  reportsDirectory,
  reporter: ['json-summary'],
  include: ['dist/**/*.js'],
  exclude: NOT_MEASURED,
  excludeNodeModules: true,
  omitRelative: true,
  all: true,
  mergeAsync: true
}).run()

const summary = readFileSync(join(reportsDirectory, 'coverage-summary.json'), 'utf8')
const files = Object.entries(JSON.parse(summary))
  .filter(([path]) => path !== 'total' && !NO_CODE.test(readFileSync(path, 'utf8')))
  .map(([path, counts]) => ({ source: relative('dist', path).replace(/js$/, 'ts'), ...counts }))
const folderOf = ({ source }) => source.split('/')[0]

function shares(files) {
  return ['lines', 'branches', 'functions'].map((kind) => {
    const sum = (count) => files.reduce((sum, file) => sum + file[kind][count], 0)
    return `${((100 * sum('covered')) / sum('total') || 0).toFixed(1)}% of ${kind}`
  })
}

for (const folder of new Set(files.map(folderOf))) {
  const inFolder = files.filter((file) => folderOf(file) === folder)
  console.log(`# coverage of ${folder}: ${shares(inFolder).join(', ')}`)
}
console.log(`# coverage in all: ${shares(files).join(', ')}`)

// A file that is only imported has its top lines run, so its functions tell more.
const unreached = files.filter(
  ({ lines, functions }) => lines.covered === 0 || (functions.total > 0 && functions.covered === 0)
)
console.log(`# source files that no test reaches: ${unreached.length}`)
for (const { source } of unreached) console.log(`#   ${source}`)
