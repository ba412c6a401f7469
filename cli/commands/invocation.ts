// What every command is given.
import type { Settings } from '../../server/settings/index.js'
import type { Io } from '../io.js'
import type { Flags } from './flags.js'

export interface Invocation {
  io: Io
  settings: Settings
  operands: string[]
  flags: Flags
}

export type Run = (invocation: Invocation) => Promise<void>
