import type { Settings } from '../../server/settings/index.js'
import type { Flags } from './flags.js'

export interface Invocation {
  settings: Settings
  operands: string[]
  flags: Flags
}

export type Run = (invocation: Invocation) => Promise<void>
