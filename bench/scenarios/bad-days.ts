import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import bcrypt from '@node-rs/bcrypt'
import { chosenUsers, FLEET_SIZE, generatedUsers, type Member, seed } from '../fleets.js'
import { FOLDER, type Server, startServer } from '../processes.js'
import { report, reportRates, spread } from '../report.js'
import { check, login, type Request, send, tokensFrom } from '../requests.js'
import { prepare, wrk } from '../wrk.js'

/** Makes wrk speak TLS 1.2, with a full handshake each time. */
const OPENSSL_SETTINGS = `openssl_conf=top
[top]
ssl_conf=ssl
[ssl]
system_default=all
[all]
MaxProtocol=TLSv1.2
Options=-SessionTicket
`
const BUSY_OR_CUT_OFF = /answered 503|^aborted$/

function loginAndClose(user: Member): Request {
  const request = login(user)
  return { ...request, headers: { ...request.headers, connection: 'close' } }
}

function guess(victim: Member): Request {
  return login({ ...victim, password: 'a wrong password' })
}

export async function restart(): Promise<void> {
  const users = generatedUsers()
  const { database } = await seed(users)
  const file = prepare(users.map(loginAndClose))
  const OPENSSL_CONF = join(FOLDER, 'openssl.cnf')
  writeFileSync(OPENSSL_CONF, OPENSSL_SETTINGS)

  const rates = { bare: [] as number[], product: [] as number[] }
  for (let round = 0; round < 3; round++) {
    for (const kind of ['bare', 'product'] as const) {
      const server = await startServer(kind, database)
      const { seconds } = await wrk(server, file, {
        connections: 100,
        seconds: 120,
        replies: FLEET_SIZE,
        statuses: [200],
        env: { OPENSSL_CONF }
      })
      rates[kind].push(FLEET_SIZE / seconds)
      await server.stop()
    }
  }
  reportRates('Bare server, cold, a new connection each', rates.bare)
  reportRates('Logins, cold, a new connection each', rates.product, rates.bare)
}

export async function flood(): Promise<void> {
  // The server never sees the victims' password, and each name is tried too seldom for a 429, so
  // every guess costs a slow hash.
  const [users, victims] = [generatedUsers(), await chosenUsers(1)]
  const server = await startServer('product', (await seed([...users, ...victims])).database)
  const checks = prepare((await tokensFrom(server, users.map(login))).map(check))
  const logins = prepare(users.map(login))
  const trickle = { connections: 2, pauseMs: 20, seconds: 5 }
  await wrk(server, checks)

  const [quiet, flooded, guesses, p99]: [number[], number[], number[], number[]] = [[], [], [], []]
  for (let round = 0; round < 5; round++) {
    const measure = (): Promise<Array<{ perSecond: number; p99Ms: number }>> =>
      Promise.all([wrk(server, checks, { seconds: 5 }), wrk(server, logins, trickle)])
    quiet.push((await measure())[0]?.perSecond ?? NaN)
    const wrong = prepare(victims.slice(round * 1000).map(guess))
    const [guessing, [checked, loggedIn]] = await Promise.all([
      wrk(server, wrong, { connections: 50, seconds: 7, statuses: [401] }),
      sleep(1000).then(measure)
    ])
    flooded.push(checked?.perSecond ?? NaN)
    p99.push(loggedIn?.p99Ms ?? NaN)
    guesses.push(guessing.perSecond)
    // A guess queues behind the rest of the flood, so its refusal says that the queue is empty.
    const untried = victims.at(-round - 1) as Member
    await send(server, guess(untried), () => {}).catch(() => {})
  }
  reportRates('Token checks, quiet', quiet)
  reportRates('Token checks, while 50 connections guess', flooded, quiet)
  reportRates('Guesses meanwhile', guesses)
  report('Generated-password logins meanwhile, p99', `${spread(p99)} ms`)
  await server.stop()
}

export async function imported(): Promise<void> {
  const users = generatedUsers(100).map((user) => ({
    ...user,
    hash: bcrypt.hashSync(user.password, 12)
  }))
  const server = await startServer('product', (await seed(users)).database)
  const began = performance.now()
  const waited = await Promise.all(
    users.map(async (user) => {
      for (let attempt = 0; attempt < 60; attempt++) {
        if (await getsInQuickly(server, user)) return (performance.now() - began) / 1000
        await sleep(3000)
      }
      throw new Error('an imported agent never got in')
    })
  )
  report('100 impatient bcrypt agents: time to get in', `${spread(waited, 1)} s`)
  await server.stop()
}

function getsInQuickly(server: Server, user: Member): Promise<boolean> {
  const options = { maxVersion: 'TLSv1.2' as const, signal: AbortSignal.timeout(500) }
  return send(server, loginAndClose(user), () => {}, options).then(() => true, asGivingUp)
}

function asGivingUp(error: Error): false {
  if (error.name !== 'AbortError' && !BUSY_OR_CUT_OFF.test(error.message)) throw error
  return false
}
