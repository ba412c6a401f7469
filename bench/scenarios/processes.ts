import { generateKeyPairSync } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { generatedUsers, seed } from '../fleets.js'
import { BOTH_CORES, type Server, startServer } from '../processes.js'
import { report, reportRates } from '../report.js'
import { login } from '../requests.js'
import { inTurn, LOGIN_ROUNDS, prepare } from '../wrk.js'

const ROUNDS = { ...LOGIN_ROUNDS, rounds: 5, seconds: 2 }

/** The load shares the two cores. Signing costs so much more that the server is still the limit. */
export async function processes(): Promise<void> {
  const users = generatedUsers(1000)
  const { database } = await seed(users)
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  writeFileSync('jwt.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }), { mode: 0o600 })
  const key = { JWT_SECRET: '', JWT_PRIVATE_KEY_FILE: 'jwt.pem' }
  const one = await startServer('product', database, { ...key, SERVER_PROCESSES: '1' }, BOTH_CORES)
  const two = await startServer('product', database, { ...key, SERVER_PROCESSES: '2' }, BOTH_CORES)

  const logins = prepare(users.map(login))
  const measured = await inTurn({ one: [one, logins], two: [two, logins] }, ROUNDS)
  reportRates('/session, RS256, one process', measured.one)
  reportRates('/session, RS256, two processes', measured.two, measured.one)
  report('Resident memory, one process', `${residentMegabytes(one)} MB`)
  report('Resident memory, the primary and two workers', `${residentMegabytes(two)} MB`)
  for (const server of [one, two]) await server.stop()
}

function residentMegabytes({ pid }: Server): string {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []
  const kibibytes = [pid, ...children].map((id) => {
    return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${id}/status`, 'utf8'))?.[1])
  })
  return kibibytes.map((size) => Math.round((size * 1024) / 1e6)).join(' + ')
}
