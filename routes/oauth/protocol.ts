// What the OAuth routes share: form bodies, error bodies, and how a client logs in.
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { addressOf } from '../../core/api/caller-address.js'
import { type Credentials, credentialsFrom } from '../../core/passwords/credentials.js'
import { AssertionRefusal } from '../../core/trusts/claims.js'
import { parseBodiesWith } from '../../plugins/content-types/index.js'
import { formDecode, parseForm } from '../../plugins/content-types/form.js'
import { BASIC_CHALLENGE } from '../../core/api/challenges.js'
import { avoidPasswordBox, JSON_REPLY } from '../../plugins/content-types/reply.js'
import { toRefusal } from '../../plugins/error-replies.js'
import type { Login } from '../../plugins/login.js'

export const FORM_TYPE = 'application/x-www-form-urlencoded'

export type FormRequest = FastifyRequest<{ Body: Record<string, string | undefined> | undefined }>

const ERROR_BY_STATUS: Record<number, string> = {
  401: 'invalid_client',
  429: 'slow_down',
  500: 'server_error',
  503: 'temporarily_unavailable'
}
const FORM_CONTENT_TYPE = /^application\/x-www-form-urlencoded[ \t]*(;|$)/i
const SEND_A_FORM = `Send the parameters as ${FORM_TYPE}.`

/** An error of RFC 6749 section 5.2, with status 400. */
export class OAuthError extends Error {
  constructor(
    readonly code:
      'invalid_request' | 'invalid_scope' | 'unsupported_grant_type' | 'unauthorized_client',
    description: string
  ) {
    super(description)
  }
}

export function sendJson(reply: FastifyReply, status: number, body: object): FastifyReply {
  return reply
    .code(status)
    .header('cache-control', 'no-store')
    .header('pragma', 'no-cache')
    .type(JSON_REPLY)
    .send(JSON.stringify(body))
}

/** Gives a scope the form bodies and the error bodies of RFC 6749. */
export function speakOAuth(scope: FastifyInstance): void {
  parseBodiesWith(scope, (body, type) => {
    if (!FORM_CONTENT_TYPE.test(type)) throw new OAuthError('invalid_request', SEND_A_FORM)
    return parseForm(body)
  })
  // A form holds only strings, and unknown parameters must be ignored.
  scope.setValidatorCompiler(() => () => true)

  scope.setErrorHandler<FastifyError | OAuthError | AssertionRefusal>((error, _request, reply) => {
    const fail = (status: number, code: string, description: string): void => {
      sendJson(reply, status, { error: code, error_description: description.replaceAll('"', "'") })
    }
    if (error instanceof OAuthError) return fail(400, error.code, error.message)
    if (error instanceof AssertionRefusal) return fail(400, 'invalid_grant', error.message)

    const { statusCode, message, retryAfter } = toRefusal(error, reply)
    const isBadType = error.code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE'
    if (isBadType) return fail(400, 'invalid_request', SEND_A_FORM)
    if (statusCode === 415) return fail(400, 'invalid_request', message)
    if (statusCode === 401) avoidPasswordBox(reply.header('www-authenticate', BASIC_CHALLENGE))
    if (retryAfter !== undefined) reply.header('retry-after', retryAfter)
    fail(statusCode, ERROR_BY_STATUS[statusCode] ?? 'invalid_request', message)
  })
}

export function required(request: FormRequest, parameter: string): string {
  const value = request.body?.[parameter]
  if (value === undefined) {
    throw new OAuthError('invalid_request', `The parameter ${parameter} is missing.`)
  }
  return value
}

export function authenticateClient(request: FormRequest, reply: FastifyReply): Promise<Login> {
  const { fleetBasicCredentials: basicCredentials, fleetLogins: logins } = request.server
  const { client_id: name, client_secret: password } = request.body ?? {}
  const basic =
    request.headers.authorization === undefined ? undefined : basicCredentials(request, reply)
  if (basic !== undefined && password !== undefined) {
    throw new OAuthError(
      'invalid_request',
      'Send the credentials with Basic auth or in the body, not both.'
    )
  }
  const inBody =
    name !== undefined && password !== undefined ? [credentialsFrom(name, password)] : []
  const readings = basic === undefined ? inBody : readingsOf(basic)
  return logins.admit(readings, addressOf(request), request.headers.authorization)
}

/** RFC 6749 section 2.3.1 form-encodes Basic credentials, but curl and many clients do not. */
function readingsOf(sent: Credentials): Credentials[] {
  const [name, password] = [formDecode(sent.name), formDecode(sent.password)]
  if (
    name === undefined ||
    password === undefined ||
    (name === sent.name && password === sent.password)
  ) {
    return [sent]
  }
  return [sent, credentialsFrom(name, password)]
}
