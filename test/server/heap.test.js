import t from '../support/tap.js'
import { launch } from '../support/server.js'

const HEAP = new URL('../../dist/server/heap.js', import.meta.url)
/** Garbage gets old at once, and is collected in step with the program, not by another thread. */
const IN_STEP = ['--max-semi-space-size=1', '--single-threaded-gc', '--expose-gc']

/** The most garbage, in MiB, in a process that holds so many MiB and keeps replacing them. */
async function mostGarbage(heldMib) {
  const program = `
    import { limitHeapGrowth } from '${HEAP}'
    const mebibyte = () => Array.from({ length: 16 }, () => Array(2 ** 13).fill(0))
    const usedMib = () => process.memoryUsage().heapUsed / 2 ** 20
    const held = Array.from({ length: ${heldMib} }, mebibyte)
    gc()
    limitHeapGrowth()
    gc()
    const live = usedMib()
    let most = 0
    for (let index = 0; index < 200; index++) {
      held[index % held.length] = mebibyte()
      most = Math.max(most, usedMib() - live)
    }
    console.log(Math.round(most))`
  const args = [...IN_STEP, '--input-type=module', '-e', program]
  const { stdout, stderr } = await launch(process.execPath, args).exited
  if (stderr) throw new Error(stderr)
  return Number(stdout)
}

t.test('a small heap gets 64 MiB of room, so that it is not collected all the time', async (t) => {
  const garbage = await mostGarbage(4)
  t.ok(garbage > 56 && garbage < 100, `${garbage} MiB`)
})

t.test('a large heap grows by a fifth', async (t) => {
  const garbage = await mostGarbage(400)
  t.ok(garbage > 72 && garbage < 130, `${garbage} MiB`)
})
