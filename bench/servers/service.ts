// An empty node:http route: bare, behind a checker, or behind a call to /verify, as CHECK says.
import { subscribe } from 'node:diagnostics_channel'
import { readFileSync } from 'node:fs'
import { createServer, type RequestListener } from 'node:http'
import { Agent, get } from 'node:https'
import { createChecker } from '../../client/index.js'
import { announce, port } from './common.js'

const { CHECK = '', SERVER_URL: url = '', API_KEY: apiKey = '', CHECKERS } = process.env
const ca = readFileSync('certs/cert.pem', 'utf8')

function bare(): RequestListener {
  return (_request, response) => response.end()
}

function guarded(): RequestListener {
  const guard = createChecker({ url, apiKey, ca }).guard()
  return (request, response) => guard(request, response, () => response.end())
}

function callingVerify(): RequestListener {
  const { hostname, port } = new URL(url)
  const target = { hostname, port, path: '/verify', agent: new Agent({ keepAlive: true, ca }) }
  return ({ headers: { authorization } }, response) => {
    get({ ...target, headers: { authorization } }, (answer) => {
      answer.resume()
      response.statusCode = answer.statusCode ?? 502
      response.end()
    })
  }
}

/** Each checker has its number as its path. `/calls` tells how many calls all of them have made. */
function crowd(): RequestListener {
  let calls = 0
  subscribe('http.client.request.start', () => calls++)
  const routes = Array.from({ length: Number(CHECKERS) }, guarded)
  return (request, response) => {
    if (request.url === '/calls') response.end(String(calls))
    else routes[Number(request.url?.slice(1))]?.(request, response)
  }
}

const ROUTES = { bare, guarded, callingVerify, crowd }
export type Check = keyof typeof ROUTES

createServer(ROUTES[CHECK as Check]()).listen({ host: '127.0.0.1', port, backlog: 4096 }, announce)
