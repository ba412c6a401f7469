// Every way that a token can end races three checkers. The verdicts rest on order, never on time.
import t from 'tap'
import { startDeployment, PATIENCE_MS } from '../support/checkers/deployment.js'
import { clockPasses, createdAgent, ENDINGS } from '../support/checkers/endings.js'
import { Race, subject } from '../support/checkers/race.js'
import { claimsOf } from '../support/client.js'
import { startPair, startSynchronousStandby } from '../support/failover.js'
import { eventually, SECRET, times } from '../support/host.js'
import { patchedBuild } from '../support/patched-build.js'

const CALM_ROUNDS = 6
const MOST_CALM_ROUNDS = 60

const pair = await startPair(t)
const { api, balancer, startChecker, restartInTurn, restartAtOnce } = await startDeployment(
  t,
  pair.url
)

const startRace = async (t, build) => new Race(api, await times(3, () => startChecker(t, build)))
const newSubject = async (name) => subject(name, (await createdAgent(api)).token)

function hasNoFaults(t, race, when) {
  t.strictSame(race.takeFaults(), {}, `${when}: no ended token passes, and no good one gets 401`)
}

/** For a change of settings, which ends every token and leaves no row in the database. */
async function endAllBy(race, victims, change) {
  await race.warm(victims)
  await race.during(victims, async () => {
    for (const victim of victims) victim.state = 'ending'
    await change()
    for (const victim of victims) victim.state = 'ended'
    await race.settle(victims)
  })
  await race.warm([await newSubject('a token of the new settings')])
}

t.test('no checker accepts a token after its end, frozen or not', async (t) => {
  const race = await startRace(t)
  const isThorough = () => race.unproven.length === 0 && balancer.counts.overtaken > 0
  while (race.rounds < (isThorough() ? CALM_ROUNDS : MOST_CALM_ROUNDS)) await race.round()
  hasNoFaults(t, race, `${race.checks} checks in ${race.rounds} rounds`)
  t.strictSame(race.unproven, [], 'each ending got 401 at once: remembered, unknown and thawed')
  const { overtaken, answeredBy } = balancer.counts
  t.ok(overtaken > 0, `${overtaken} replies were overtaken by later ones`)
  t.ok(Math.min(...answeredBy) > 0, `the replicas answered ${answeredBy.join(' and ')} calls`)
})

t.test('that race fails if the lease of the checkers is too long', async (t) => {
  const build = patchedBuild('dist/core/memory/lease.js', ['LEASE_MS = 100', 'LEASE_MS = 3600000'])
  const race = await startRace(t, build)
  // After two rounds, each ending has met a token that was remembered.
  await race.round()
  await race.round()
  t.strictSame(race.takeFaults(), { accepted: ENDINGS.map(({ name }) => name).sort() })
})

t.test('the race holds while replicas restart, and the signing key is replaced', async (t) => {
  const race = await startRace(t)
  const [secondKey, thirdKey] = ['second', 'third'].map((which) => `the ${which} of ${SECRET}`)

  const ofFirstKey = [await newSubject('a token of the first key')]
  await race.during(ofFirstKey, async () => {
    await race.round(() => restartInTurn('SIGKILL', { JWT_VERIFY_SECRET: secondKey }))
    hasNoFaults(t, race, 'killed in turn, to learn a second key')
    const swapped = { JWT_SECRET: secondKey, JWT_VERIFY_SECRET: SECRET }
    await race.round(() => restartInTurn('SIGTERM', swapped))
    hasNoFaults(t, race, 'stopped in turn, to sign with it')
  })
  await endAllBy(race, ofFirstKey, () => restartInTurn('SIGTERM', { JWT_VERIFY_SECRET: undefined }))
  hasNoFaults(t, race, 'stopped in turn, to drop the first key')

  for (const [name, settings] of Object.entries({
    'a leaked key': { JWT_SECRET: thirdKey },
    'another audience': { JWT_AUDIENCE: 'another' }
  })) {
    await endAllBy(race, [await newSubject(name)], () => restartAtOnce('SIGKILL', settings))
    hasNoFaults(t, race, `killed at once, for ${name}`)
  }
})

t.test('the race holds while the database fails over', async (t) => {
  const race = await startRace(t)
  const { primary, standby } = pair
  await race.round(async () => {
    await primary.kill()
    await standby.promote()
  })
  hasNoFaults(t, race, 'the primary is killed')

  // The old primary's host comes back as the new standby.
  await primary.discard()
  const successor = await startSynchronousStandby(t.parent, standby, primary.port)
  await race.round(async () => {
    standby.freeze()
    await successor.promote()
  })
  hasNoFaults(t, race, 'the next one freezes')
  await race.round(standby.thaw)
  hasNoFaults(t, race, 'it thaws, and answers reads again')
})

t.test('no checker accepts a token that it remembers once that has expired', async (t) => {
  await restartAtOnce('SIGTERM', { JWT_TTL: '3s' })
  const race = await startRace(t)
  // On a busy machine, a token may expire before all remember it.
  const victim = await eventually(async () => {
    const candidate = { ...(await newSubject('an expired token')), state: 'ending' }
    return (await race.tryToWarm([candidate])) && candidate
  }, PATIENCE_MS)
  await race.during([victim], async () => {
    await clockPasses(claimsOf(victim.token).exp * 1000)
    victim.state = 'ended'
    await race.settle([victim])
  })
  hasNoFaults(t, race, 'an expiry')
})
