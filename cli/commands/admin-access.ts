// How a command reaches the admins' routes. Neither way loads the other's code.
import { userInfo } from 'node:os'
import { AdminClient } from '../../client/admin.js'
import { ifPossible } from '../../client/failures.js'
import { agentIdProblem } from '../../core/api/fields.js'
import { FleetAuthError } from '../../core/errors.js'
import type { JoinTarget } from '../../core/joining/join-command.js'
import { UsageError } from '../failures.js'
import type { Io } from '../io.js'
import { isServerNamed } from '../remote/is-named.js'
import type { Invocation } from './invocation.js'

export interface AdminAccess {
  api: AdminClient
  /** Absent beside the database. */
  serverUrl?: string
  /** How machines find the server. */
  joinTarget: () => Promise<JoinTarget>
  close: () => void | Promise<void>
}

export function openAdminAccess(invocation: Invocation): Promise<AdminAccess> {
  return isServerNamed(invocation) ? toServer(invocation) : toDatabase(invocation)
}

async function toServer(invocation: Invocation): Promise<AdminAccess> {
  const { serverOf } = await import('../remote/server.js')
  const { openRemoteTransport } = await import('../remote/transport.js')
  const server = serverOf(invocation)
  const { transport, close } = openRemoteTransport(server, invocation.io.env)
  const api = new AdminClient(transport)

  async function joinTarget(): Promise<JoinTarget> {
    const told = await api.joinTarget().catch((error: unknown) => {
      // An embedding host may have no console, whose route this is.
      if (error instanceof FleetAuthError && error.code === 'not_found') return {}
      throw error
    })
    return { url: server.url, ...told }
  }
  return { api, serverUrl: server.url, joinTarget, close }
}

async function toDatabase({ io, flags, settings }: Invocation): Promise<AdminAccess> {
  if (flags['ca-file'] !== undefined) {
    throw new UsageError('--ca-file needs --url, or FLEET_AUTH_URL and an API key')
  }
  const { existingDatabaseOf } = await import('../existing-database.js')
  const location = existingDatabaseOf(settings)
  const { joinTarget } = await import('../../server/join-target.js')
  const { openLocalTransport } = await import('../../host/local-transport.js')
  const { transport, close } = await openLocalTransport(location, systemUser(io))
  return { api: new AdminClient(transport), joinTarget: async () => joinTarget(settings), close }
}

/** Under sudo the account is often the service's own, so the person is named too. */
export function systemUser({ env }: Io): string {
  const { SUDO_USER: person } = env
  // A container may run as an id that has no name.
  const account = ifPossible(() => userInfo().username) ?? `uid ${process.getuid?.()}`
  const both = `${account} (sudo by ${person})`
  return person && agentIdProblem(both) === undefined ? both : account
}
