import { once } from 'node:events'
import { mock } from 'node:test'
import t from 'tap'
import { mainThreadOf, Watchdog } from '../../dist/server/processes/watchdog.js'
import { eventually } from '../support/host.js'
import { launch } from '../support/server.js'

/** The second at which the worker is found to hang, in ten minutes of a fake clock. */
function hangsAt(threadAt, beatsAt = () => false) {
  mock.timers.enable({ apis: ['setTimeout'] })
  const found = []
  let second = 0
  const watchdog = new Watchdog(
    () => threadAt(second),
    () => found.push(second)
  )
  while (++second <= 600) {
    mock.timers.tick(1000)
    if (beatsAt(second)) watchdog.reset()
  }
  mock.timers.reset()
  return found
}

const blocked = () => ({ isRunnable: false, cpuSeconds: 7 })
const running = (share) => (second) => ({ isRunnable: true, cpuSeconds: 100 + share * second })
const every = (seconds) => (second) => second % seconds === 0

t.test('a worker that is silent for 20 seconds hangs, which is told once', async (t) => {
  t.strictSame(hangsAt(blocked), [20])
  t.strictSame(hangsAt(running(1)), [20], 'in an endless loop')
  t.strictSame(hangsAt(running(0.5)), [20], 'and on a core that it shares')
  t.strictSame(
    hangsAt(() => undefined),
    [20],
    'on a system that tells nothing of threads'
  )
  t.strictSame(
    hangsAt(blocked, (second) => second <= 100),
    [120],
    'after a good time'
  )
})

t.test('a worker that is slow does not', async (t) => {
  t.strictSame(hangsAt(running(1), every(19)), [], 'with long steps of work')
  t.strictSame(hangsAt(running(1 / 32), every(120)), [], 'on an overloaded machine')
  t.strictSame(hangsAt(running(1 / 32)), [162], 'where an endless loop is still found')
})

t.test('the state of a real process is read', { skip: process.platform !== 'linux' }, async (t) => {
  const run = launch(process.execPath, ['-e', "process.title = 'a) b'; console.log(); for (;;);"])
  t.teardown(() => run.stop('SIGKILL'))
  await once(run.child.stdout, 'data')
  const { pid } = run.child
  const { cpuSeconds } = mainThreadOf(pid)
  await t.resolves(eventually(() => mainThreadOf(pid).cpuSeconds > cpuSeconds + 0.05))
  await t.resolves(eventually(() => mainThreadOf(pid).isRunnable))
  run.child.kill('SIGSTOP')
  await t.resolves(eventually(() => !mainThreadOf(pid).isRunnable))
  await run.stop('SIGKILL')
  t.equal(mainThreadOf(pid), undefined)
})
