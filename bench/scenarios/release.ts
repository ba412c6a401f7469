// Open connections, against the built checkout of an earlier release that EARLIER_RELEASE names.
import { resolve } from 'node:path'
import { generatedUsers, type Member, seed } from '../fleets.js'
import { ROOT, startServer } from '../processes.js'
import { report } from '../report.js'
import { check, checkerSettings, login, tokensFrom } from '../requests.js'
import { checkEachOnce, prepare, SHORT_ROUNDS, type Work } from '../wrk.js'
import { compare } from './targets.js'

/** A difference of a few percent needs more rounds than the other ratios. */
const ROUNDS = { ...SHORT_ROUNDS, rounds: 9 }

/** Each release has a database and tokens of its own making. */
async function startBuild(
  root: string,
  users: Member[]
): Promise<Record<'verify' | 'guard' | 'login', Work>> {
  const product = await startServer('product', await seed(users, undefined, root), {}, { root })
  const settings = { CHECK: 'guarded', ...(await checkerSettings(product)) }
  const service = await startServer('service', '', settings, { root })
  const tokens = await tokensFrom(product, users.map(login))
  for (const server of [product, service]) await checkEachOnce(server, tokens)
  const checks = prepare(tokens.map(check))
  return {
    verify: [product, checks],
    guard: [service, checks],
    login: [product, prepare(users.map(login))]
  }
}

export async function release(): Promise<void> {
  const { EARLIER_RELEASE } = process.env
  if (!EARLIER_RELEASE) return report('Not run', 'Set EARLIER_RELEASE to a built checkout.')
  const users = generatedUsers()
  const ours = await startBuild(ROOT, users)
  const theirs = await startBuild(resolve(ROOT, EARLIER_RELEASE), users)
  await compare('/verify, against the earlier release', ours.verify, theirs.verify, ROUNDS)
  await compare('guard, against the earlier release', ours.guard, theirs.guard, ROUNDS)
  await compare('Login, against the earlier release', ours.login, theirs.login)
  for (const [server] of [ours.guard, ours.login, theirs.guard, theirs.login]) await server.stop()
}
