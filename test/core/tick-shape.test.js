import { createHook } from 'node:async_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import t from '../support/tap.js'
import { keepTickShape } from '../../dist/client/tick-shape.js'

function recordOfTickMadeBy(act) {
  let record
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'TickObject') record = new WeakRef(resource)
    }
  })
  hook.enable()
  act()
  hook.disable()
  return record
}

t.test("one of Node's records of a tick outlives a full collection", async (t) => {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const record = recordOfTickMadeBy(keepTickShape)
  await nextTurn()
  await nextTurn()
  collect()
  t.ok(record.deref())
})
