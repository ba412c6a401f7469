// Words for what can go wrong only between a command and a server.
import { isDistrust } from '../../client/http/connection.js'
import { refusalInBody } from '../../client/refusals.js'
import type { Answer, Call } from '../../client/transport.js'
import { FleetAuthError } from '../../core/errors.js'
import { Failure } from '../../server/failure.js'
import { Unfinished, Unreachable, UsageError } from '../failures.js'

const JSON_TYPE = /^application\/json/
const NEW_KEY = 'Make another at the server, with fleet-auth api-key create.'
const DEAD_KEYS: Record<string, string> = {
  api_key_invalid: 'does not know this API key. Check that it is whole, and for this server.',
  api_key_expired: `refused the API key, which has expired. ${NEW_KEY}`,
  api_key_revoked: `refused the API key, which was revoked. ${NEW_KEY}`,
  invalid_credentials:
    'is too old for API keys, or does not mount the routes api-keys. ' +
    'Upgrade it, or run the command beside its database.'
}

function failureAfter({ method, body = '{}' }: Call, message: string): Failure {
  const isChange = method !== 'GET' && JSON.parse(body).dry_run !== true
  if (!isChange) return new Unreachable(message)
  return new Unfinished(`${message} The change may have been made: look before you repeat it.`)
}

export function failureToAnswer(error: unknown, call: Call): unknown {
  if (!(error instanceof FleetAuthError)) return error
  if (!isDistrust(error)) return failureAfter(call, error.message)
  return new Failure(error.message.replace('pin or CA', 'CA in --ca-file or FLEET_AUTH_CA_FILE'))
}

export function isUnknownRoute(answer: Answer): boolean {
  return answer.status === 404 && (refusalInBody(answer)?.code ?? 'not_found') === 'not_found'
}

/** Undefined for an answer that means the same as at the server, a refusal included. */
export function failureIn(answer: Answer, call: Call, url: string): Error | undefined {
  const { status, headers } = answer
  const isJson = JSON_TYPE.test(headers['content-type'] ?? '')
  if (status === 204 ? call.method === 'DELETE' : isJson && status < 300) return undefined
  if (isUnknownRoute(answer)) {
    const message = `${url} has no such route of fleet-auth. Check the address, and its path.`
    return new FleetAuthError('not_found', message)
  }

  const refusal = refusalInBody(answer)
  if (refusal === undefined) {
    const advice = 'Check the address, and any proxy.'
    const message = `${url} answered ${status}, but not as fleet-auth does. ${advice}`
    return status >= 500 ? failureAfter(call, message) : new Failure(message)
  }
  const { code, message } = refusal
  if (Object.hasOwn(DEAD_KEYS, code)) return new Failure(`${url} ${DEAD_KEYS[code]}`)
  if (code === 'forbidden') return new Failure(`the API key's role falls short. ${message}`)
  if (code === 'unknown_field') {
    return new Failure(`${url} is too old for a flag that was given, so upgrade it. ${message}`)
  }
  if (status === 413 || status === 431) return new UsageError('a value is far too long')
  return undefined
}
