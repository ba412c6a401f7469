// The file in which a platform keeps its token for a workload, and replaces it before it expires.
import { readFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { isJwt } from '../agent/trust-identity.js'
import { badOption, codeOf } from '../failures.js'
import { bare } from '../options.js'

const REPLACING_MS = 500

async function read(path: string): Promise<string> {
  const text = await readFile(path, 'utf8').catch((error: unknown) => {
    throw badOption(`IDENTITY_TOKEN_FILE names no file that can be read (${codeOf(error)}).`)
  })
  const token = bare(text)
  if (isJwt(token)) return token
  throw badOption("The file that IDENTITY_TOKEN_FILE names must hold the platform's token, a JWT.")
}

/** While it is being replaced, the file may be missing or cut short for a moment. */
export function identityTokenIn(path: string): Promise<string> {
  return read(path).catch(() => sleep(REPLACING_MS).then(() => read(path)))
}
