import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/server.js'

const { ACTIONLINT } = process.env
const skip = !ACTIONLINT && 'needs ACTIONLINT'
const workflow = readFileSync(join(ROOT, '.github/workflows/ci.yml'), 'utf8')

const lint = (input) => spawnSync(ACTIONLINT, ['-'], { input, encoding: 'utf8' })

t.test('the workflow calls .ci/run, and actionlint finds no fault in it', { skip }, async (t) => {
  t.match(workflow, /^ +- run: \.ci\/run$/m)
  t.has(lint(workflow), { status: 0, stdout: '' })
  t.match(lint(workflow.replace('runs-on', 'run-on')), { status: 1, stdout: /"run-on"/ })
})
