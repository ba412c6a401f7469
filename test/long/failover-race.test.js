// Bans race checks through one failover after another. An old primary has no standby here, so it
// can acknowledge nothing.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { userPath } from '../support/client.js'
import { answered, startHaproxy, startPair, startSynchronousStandby } from '../support/failover.js'
import { eventually, times } from '../support/host.js'
import { startServer } from '../support/server.js'

const REPLICAS = 2
const LAPS = 2
/** Made before each failover, so that the old primary knows them, and knows of no ban. */
const AGENTS_PER_ROUND = 60
const BANS_BEFORE = 2
const BANS_AFTER = 10
const PATIENCE_MS = 60_000

/** Each with the statuses that acknowledge it. A 404 answers a repeat. */
const BANS = [
  [(api, { user }) => api.admin('POST', '/blacklist/user', { user }), [200]],
  [(api, { token }) => api.admin('POST', '/blacklist/token', { token }), [200, 404]],
  [(api, { user }) => api.admin('DELETE', userPath(user)), [204, 404]],
  [(api, { user }) => api.admin('POST', '/fleet/ban', { where: { group: user } }), [200]]
]

let agentsMade = 0

async function newAgent(api) {
  const made = await answered(() => {
    const name = `agent-${agentsMade++}`
    return api.admin('POST', '/user', { 'user-name': name, group: name })
  })
  const { token } = (await answered(() => api.login(made.body))).body
  return { user: made.body.user, token }
}

/** Bans and checks on every replica, until `finish`. */
async function startRace(replicas) {
  const waiting = await times(AGENTS_PER_ROUND, (index) => newAgent(replicas[index % REPLICAS]))
  const bystander = waiting.pop()
  const targets = []
  const bansBy = new Map(replicas.map((api) => [api, 0]))
  const result = { wrong: [], accepted: 0, refused: 0 }
  const finished = new AbortController()

  async function check(api, agent) {
    const wasBanned = agent.isBanned
    const { status } = await api.check(agent.token)
    const allowed = wasBanned ? [401, 503] : agent === bystander ? [200, 503] : [200, 401, 503]
    if (!allowed.includes(status)) {
      result.wrong.push(`${agent.user} got ${status} from replica ${replicas.indexOf(api)}`)
    }
    if (status === 200) result.accepted++
    if (status === 401 && wasBanned) result.refused++
    return { status }
  }

  async function keepBanning(api) {
    while (!finished.signal.aborted) {
      const agent = waiting.pop() ?? (await newAgent(api))
      const [send, acknowledgements] = BANS[targets.push(agent) % BANS.length]
      const { status } = await answered(() => send(api, agent), PATIENCE_MS)
      agent.isBanned = acknowledgements.includes(status)
      if (!agent.isBanned) result.wrong.push(`the ban of ${agent.user} got ${status}`)
      bansBy.set(api, bansBy.get(api) + 1)
      await Promise.all(replicas.map((replica) => check(replica, agent)))
    }
  }

  /** Those about to be banned are checked too, so that every replica remembers them. */
  async function keepChecking(api) {
    while (!finished.signal.aborted) {
      const agents = [bystander, ...waiting.slice(-2), ...targets.slice(-4)]
      await Promise.all([...agents.map((agent) => check(api, agent)), sleep(25)])
    }
  }

  const work = Promise.all(replicas.flatMap((api) => [keepBanning(api), keepChecking(api)]))
  return {
    /** Waits until each replica has acknowledged that many more. */
    bans(count) {
      const before = new Map(bansBy)
      const areDone = () => replicas.every((api) => bansBy.get(api) >= before.get(api) + count)
      return Promise.race([work, eventually(areDone, PATIENCE_MS)])
    },
    async finish() {
      finished.abort()
      await work
      for (const api of replicas) {
        await Promise.all([bystander, ...targets].map((agent) => answered(() => check(api, agent))))
      }
      return { ...result, bans: targets.length }
    }
  }
}

const FAILOVERS = {
  async 'a clean stop'({ primary, promote }) {
    await primary.stop()
    await promote()
  },
  async 'kill -9'({ primary, promote }) {
    await primary.kill()
    await promote()
  },
  async 'a freeze and a thaw'({ primary, promote, race }) {
    primary.freeze()
    await promote()
    // The first of these may have been committed before the freeze.
    await race.bans(2)
    primary.thaw()
  },
  async 'a crash, and the old primary boots again'({ primary, promote }) {
    await primary.kill()
    await promote()
    await primary.start()
  },
  async 'old connections left open'({ promote }) {
    await promote()
  }
}

async function raceThrough(t, kinds, { behindHaproxy }) {
  let { primary, standby, url } = await startPair(t)
  const haproxy = behindHaproxy ? await startHaproxy(t, primary) : undefined
  const settings = { DATABASE_URL: haproxy?.url ?? url, LOG_LEVEL: 'error' }
  const replicas = await times(REPLICAS, () => startServer(t, settings))
  async function promote() {
    await standby.promote()
    await haproxy?.pointAt(standby)
  }

  for (const kind of Array(LAPS).fill(kinds).flat()) {
    const race = await startRace(replicas)
    await race.bans(BANS_BEFORE)
    await FAILOVERS[kind]({ primary, promote, race })
    await race.bans(BANS_AFTER)
    const { wrong, bans, accepted, refused } = await race.finish()
    t.strictSame([...new Set(wrong)], [], `${kind}: no banned token passes`)
    t.ok(
      accepted >= bans && refused >= bans * REPLICAS,
      `${bans} bans, ${accepted} checks passed, and ${refused} were refused after a ban`
    )

    // The old primary's host comes back as the new standby.
    await primary.discard()
    const { port } = primary
    primary = standby
    standby = await startSynchronousStandby(t, primary, port)
  }
}

t.test('with two hosts in the URL', (t) =>
  raceThrough(
    t,
    ['a clean stop', 'kill -9', 'a freeze and a thaw', 'a crash, and the old primary boots again'],
    { behindHaproxy: false }
  )
)

t.test('behind HAProxy', (t) =>
  raceThrough(t, ['old connections left open', 'a freeze and a thaw'], { behindHaproxy: true })
)
