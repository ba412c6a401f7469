// Makes a command of work that calls the admins' routes. Only this file knows how they are reached.
import { userInfo } from 'node:os'
import { AdminClient } from '../../client/admin.js'
import { agentIdProblem } from '../../core/api/fields.js'
import { FleetAuthError } from '../../core/errors.js'
import { existingDatabaseOf } from '../existing-database.js'
import { NotFound, UsageError } from '../failures.js'
import { type Io, tell } from '../io.js'
import type { Invocation, Run } from './invocation.js'
import { doubtsAbout } from './values.js'

export type Context = Invocation & { api: AdminClient }

const FIRST_WORD = /^\w+/
const FINAL_STOP = /\.$/

export function administer(work: (context: Context) => Promise<void>): Run {
  return async (invocation) => {
    const { io, flags, settings } = invocation
    for (const doubt of doubtsAbout(flags)) tell(io, `fleet-auth: warning: ${doubt}`)
    const location = existingDatabaseOf(settings)
    const { openLocalTransport } = await import('../../host/local-transport.js')
    const { transport, close } = await openLocalTransport(location, systemUser(io))
    try {
      await work({ ...invocation, api: new AdminClient(transport) })
    } catch (error) {
      throw inTermsOfFlags(error, invocation)
    } finally {
      await close()
    }
  }
}

function inTermsOfFlags(error: unknown, { flags }: Invocation): unknown {
  if (!(error instanceof FleetAuthError)) return error
  if (error.statusCode === 404) return new NotFound(error.message)
  if (error.statusCode !== 422) return error
  const message = error.message.replace(FIRST_WORD, (field) => {
    const flag = field.replaceAll('_', '-')
    return Object.hasOwn(flags, flag) ? `--${flag}` : field
  })
  return new UsageError(message.replace(FINAL_STOP, ''))
}

/** Under sudo the account is often the service's own, so the person is named too. */
function systemUser({ env }: Io): string {
  const { SUDO_USER: person } = env
  const both = `${accountName()} (sudo by ${person})`
  return person && agentIdProblem(both) === undefined ? both : accountName()
}

function accountName(): string {
  try {
    return userInfo().username
  } catch {
    // A container may run as an id that has no name.
    return `uid ${process.getuid?.()}`
  }
}
