// Makes a command of work that calls the admins' routes.
import { FleetAuthError } from '../../core/errors.js'
import { NotFound, UsageError } from '../failures.js'
import { tell } from '../io.js'
import { type AdminAccess, openAdminAccess } from './admin-access.js'
import type { Invocation, Run } from './invocation.js'
import { warningsAbout } from './values.js'

export type Context = Invocation & Omit<AdminAccess, 'close'>

const FIRST_WORD = /^\w+/
const FINAL_STOP = /\.$/

export function administer(work: (context: Context) => Promise<void>): Run {
  return async (invocation) => {
    const { io, flags } = invocation
    for (const warning of warningsAbout(flags)) tell(io, `fleet-auth: warning: ${warning}`)
    const { close, ...access } = await openAdminAccess(invocation)
    try {
      await work({ ...invocation, ...access })
    } catch (error) {
      throw inTermsOfFlags(error, invocation)
    } finally {
      await close()
    }
  }
}

function inTermsOfFlags(error: unknown, { flags }: Invocation): unknown {
  if (!(error instanceof FleetAuthError)) return error
  // Without a word before it, the code is about the route.
  if (error.code.endsWith('_not_found')) return new NotFound(error.message)
  if (error.statusCode !== 422) return error
  const message = error.message.replace(FIRST_WORD, (field) => {
    const name = field.replaceAll('_', '-')
    const given = [
      ...new Set([name, `set-${name}`, `${name}-file`, name.replace(/^claims$/, 'claim')])
    ].filter((flag) => Object.hasOwn(flags, flag))
    return given.length > 0 ? given.map((flag) => `--${flag}`).join(' or ') : field
  })
  return new UsageError(message.replace(FINAL_STOP, ''))
}
