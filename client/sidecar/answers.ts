// The sidecar's routes: the server's token checks and its two probes, answered by a checker.
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import {
  BAD_ESCAPE,
  nameBriefly,
  nameInFull,
  requiredScopeReader
} from '../../core/api/token-checks.js'
import { endOfTurn } from '../../core/clock.js'
import { FleetAuthError } from '../../core/errors.js'
import { bearerToken } from '../../core/tokens/claims.js'
import { type Checks, refusalFor } from '../checker/checks.js'
import { retryableError } from '../failures.js'

const ROUTE = /^(?:https?:\/\/[^/]*)?(\/(?:verify|require)\/|\/(?:verify|health|ready)(?=\?|$))/
const NO_ROUTE =
  'There is no such route. A sidecar has /verify, /require/SCOPE, /health and /ready.'
const NO_SCOPES: string[] = []
const scopeIn = requiredScopeReader('/require')

function send(response: ServerResponse, status: number, body: object, headers?: object): void {
  const text = JSON.stringify(body)
  response.writeHead(status, {
    ...headers,
    'cache-control': 'no-store',
    'content-type': 'application/json; charset=utf-8',
    'content-length': Buffer.byteLength(text)
  })
  response.end(text)
}

function refuse(response: ServerResponse, cause: unknown): void {
  const { statusCode, code, message, headers } = refusalFor(cause)
  send(response, statusCode, { error: code, message }, headers)
}

function pass(response: ServerResponse, headers: Record<string, string>): void {
  headers['cache-control'] = 'no-store'
  headers['content-length'] = '0'
  response.writeHead(200, headers).end()
}

function requiredScopes(url: string): string[] {
  const scope = scopeIn(url)
  if (scope === undefined) throw new FleetAuthError('malformed_request', BAD_ESCAPE)
  return [scope]
}

async function answer(
  checks: Checks,
  request: IncomingMessage,
  response: ServerResponse
): Promise<void> {
  const { url = '' } = request
  await endOfTurn()
  try {
    const route = ROUTE.exec(url)?.[1]
    if (route === undefined) throw new FleetAuthError('not_found', NO_ROUTE)
    if (route === '/ready' && !(await checks.isReady())) throw retryableError('It is not ready.')
    if (route === '/ready' || route === '/health') return send(response, 200, { status: 'ok' })

    const scopes = route === '/require/' ? requiredScopes(url) : NO_SCOPES
    const found = checks.check(bearerToken(request.headers.authorization), scopes)
    const bearer = found instanceof Promise ? await found : found
    pass(response, route === '/verify' ? nameBriefly(bearer) : nameInFull(bearer))
  } catch (cause) {
    refuse(response, cause)
  }
}

/** It takes any method, and never reads a body. */
export function answersOf(currentChecks: () => Checks): RequestListener {
  return (request, response) => {
    answer(currentChecks(), request, response).catch(() => response.destroy())
  }
}
