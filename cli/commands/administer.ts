import { userInfo } from 'node:os'
import { agentIdProblem } from '../../core/api/fields.js'
import { FleetAuthError } from '../../core/errors.js'
import type { Administration } from '../../host/administration.js'
import type { Actor } from '../../store/writes/draft.js'
import { existingDatabaseOf } from '../existing-database.js'
import { NotFound, UsageError } from '../failures.js'
import type { Invocation, Run } from './invocation.js'
import { ReaderLeft, tell } from './output.js'
import { doubtsAbout } from './values.js'

export type Context = Invocation & Administration & { by: Actor }

const FIRST_WORD = /^\w+/
const FINAL_STOP = /\.$/

/** Makes a command of work that needs the server's database. */
export function administer(work: (context: Context) => Promise<void>): Run {
  return async (invocation) => {
    for (const doubt of doubtsAbout(invocation.flags)) tell(`fleet-auth: warning: ${doubt}`)
    const location = existingDatabaseOf(invocation.settings)
    const { openAdministration } = await import('../../host/administration.js')
    const administration = await openAdministration(location)
    try {
      await work({ ...invocation, ...administration, by: { actor: systemUser(), address: null } })
    } catch (error) {
      if (!(error instanceof ReaderLeft)) throw inTermsOfFlags(error, invocation)
    } finally {
      await administration.close()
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
function systemUser(): string {
  const { SUDO_USER: person } = process.env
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
