// Loaded with --import. Kills its process once STATE_DIR has changed DIE_AT_WRITE times.
// It looks at the folder around every call of node:fs, so it need not know how the agent writes.
import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'

const { STATE_DIR, DIE_AT_WRITE } = process.env
const { existsSync, lstatSync, readdirSync } = fs

function describe(name) {
  const stats = lstatSync(join(STATE_DIR, name), { throwIfNoEntry: false })
  return `${name} ${stats?.ino} ${stats?.size}`
}

const look = () => (existsSync(STATE_DIR) ? readdirSync(STATE_DIR).map(describe).join() : null)

let seen = look()
let writes = 0

function countWrite() {
  const now = look()
  if (now !== seen) writes += 1
  seen = now
  if (writes === Number(DIE_AT_WRITE)) process.kill(process.pid, 'SIGKILL')
}

function watchCalls(module, name) {
  const original = module[name]
  const watched = (...args) => {
    countWrite()
    const result = original(...args)
    if (result instanceof Promise) return result.finally(countWrite)
    countWrite()
    return result
  }
  module[name] = Object.assign(watched, original)
}

for (const name of Object.keys(fs)) {
  if (name.endsWith('Sync')) watchCalls(fs, name)
}
for (const [name, member] of Object.entries(fs.promises)) {
  if (typeof member === 'function') watchCalls(fs.promises, name)
}
syncBuiltinESMExports()
