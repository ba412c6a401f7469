// An empty node:http route: bare or behind a checker, as CHECK says.
import { subscribe } from 'node:diagnostics_channel'
import { readFileSync } from 'node:fs'
import { createServer, type RequestListener } from 'node:http'
import { createChecker } from '../../client/index.js'
import { announce, port } from './common.js'

const { CHECK = '', SERVER_URL: url = '', API_KEY: apiKey = '', MAX_LAG } = process.env
const ca = readFileSync('certs/cert.pem', 'utf8')

function bare(): RequestListener {
  return (_request, response) => response.end()
}

function guarded(): RequestListener {
  const guard = createChecker({ url, apiKey, ca, maxLag: MAX_LAG }).guard()
  return (request, response) => guard(request, response, () => response.end())
}

/** `/calls` tells how many calls this process has made, and `/skip/MS` moves its clock. */
function counted(): RequestListener {
  const route = guarded()
  let calls = 0
  subscribe('http.client.request.start', () => calls++)
  return (request, response) => {
    if (request.url === '/calls') return response.end(String(calls))
    if (!request.url?.startsWith('/skip/')) return route(request, response)
    // A checker counts a leap of the wall clock as time that has passed.
    const [{ now }, ms] = [Date, Number(request.url.slice('/skip/'.length))]
    Date.now = () => now() + ms
    response.end()
  }
}

const ROUTES = { bare, guarded, counted }
type Check = keyof typeof ROUTES

createServer(ROUTES[CHECK as Check]()).listen({ host: '127.0.0.1', port, backlog: 4096 }, announce)
