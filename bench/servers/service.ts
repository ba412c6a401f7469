// An empty node:http route: bare, behind a checker, or behind a call to /verify, as CHECK says.
import { subscribe } from 'node:diagnostics_channel'
import { readFileSync } from 'node:fs'
import { createServer, type RequestListener } from 'node:http'
import { Agent, get } from 'node:https'
import { basename } from 'node:path'
import { createChecker } from '../../client/index.js'
import { announce, port } from './common.js'

const { CHECK = '', SERVER_URL: url = '', API_KEY: apiKey = '', CHECKERS, MAX_LAG } = process.env
const ca = readFileSync('certs/cert.pem', 'utf8')

function bare(): RequestListener {
  return (_request, response) => response.end()
}

function guarded(): RequestListener {
  const guard = createChecker({ url, apiKey, ca, maxLag: MAX_LAG }).guard()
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

/** A checker counts a leap of the wall clock as time that has passed. */
function skip(ms: number): void {
  const { now } = Date
  Date.now = () => now() + ms
}

/** `/calls` tells how many calls this process has made, and `/skip/MS` moves its clock. */
function counted(route = guarded()): RequestListener {
  let calls = 0
  subscribe('http.client.request.start', () => calls++)
  return (request, response) => {
    if (request.url === '/calls') return response.end(String(calls))
    if (!request.url?.startsWith('/skip/')) return route(request, response)
    skip(Number(basename(request.url)))
    response.end()
  }
}

/** Each checker has its number as its path. */
function crowd(): RequestListener {
  const routes = Array.from({ length: Number(CHECKERS) }, guarded)
  return counted((request, response) => routes[Number(request.url?.slice(1))]?.(request, response))
}

const ROUTES = { bare, guarded, callingVerify, counted, crowd }
export type Check = keyof typeof ROUTES

createServer(ROUTES[CHECK as Check]()).listen({ host: '127.0.0.1', port, backlog: 4096 }, announce)
