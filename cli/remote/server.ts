// Which server a command is to call, if any, and with what.
import { checkUrl } from '../../client/http/index.js'
import { Failure } from '../../server/failure.js'
import { typedOrFromFile } from '../../server/settings/secret-files.js'
import { readTextFile } from '../../server/text-file.js'
import type { Invocation } from '../commands/invocation.js'
import { UsageError } from '../failures.js'
import { apiKeySetting } from './is-named.js'

export interface Server {
  /** With no final slash. */
  url: string
  apiKey: string
  ca: string | undefined
}

/** Loose, as the server is the judge. It keeps a password or a token from being sent. */
const API_KEY = /^faak_\w+$/
const CERTIFICATE = /-----BEGIN (TRUSTED )?CERTIFICATE-----/

export function serverOf(invocation: Invocation): Server {
  return { url: urlOf(invocation), apiKey: apiKeyOf(invocation), ca: caOf(invocation) }
}

function urlOf({ flags, settings }: Invocation): string {
  try {
    return checkUrl(flags.url ?? settings.FLEET_AUTH_URL)
  } catch (error) {
    const { message } = error as Error
    if (flags.url === undefined) throw new Failure(`FLEET_AUTH_URL: ${message}`)
    throw new UsageError(`--url: ${message}`)
  }
}

function apiKeyOf({ settings }: Invocation): string {
  const key = typedOrFromFile(settings, 'FLEET_AUTH_API_KEY')?.trim()
  if (key === undefined) {
    throw new UsageError(
      '--url needs an API key: set FLEET_AUTH_API_KEY or FLEET_AUTH_API_KEY_FILE'
    )
  }
  if (API_KEY.test(key)) return key
  throw new Failure(`${apiKeySetting(settings)} must hold only an API key, which begins with faak_`)
}

function caOf({ flags, settings }: Invocation): string | undefined {
  const path = flags['ca-file'] ?? settings.FLEET_AUTH_CA_FILE
  if (path === undefined) return undefined
  const label = flags['ca-file'] === undefined ? 'FLEET_AUTH_CA_FILE' : '--ca-file'
  const text = readTextFile(path, label)
  if (CERTIFICATE.test(text)) return text
  throw new Failure(`${label}: ${path} has no certificate in PEM: give the server's ca.pem`)
}
