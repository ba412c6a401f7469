// A preload. Each rename, and each copy of pages by SQLite, is a step. Before the one that
// FAIL_AT_STEP counts to, the process is killed, or with FAIL_WITH meets that error.
import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import sqlite3 from 'sqlite3'

const { FAIL_AT_STEP, FAIL_WITH: code } = process.env
let steps = 0

for (const [owner, name] of [
  [fs, 'renameSync'],
  [sqlite3.Database.prototype, 'backup'],
  [sqlite3.Backup.prototype, 'finish']
]) {
  const original = owner[name]
  owner[name] = function (...args) {
    if (name === 'finish' && code) return original.apply(this, args)
    if (++steps !== Number(FAIL_AT_STEP)) return original.apply(this, args)
    if (code) throw Object.assign(new Error(code), { code })
    process.kill(process.pid, 'SIGKILL')
  }
}
syncBuiltinESMExports()
