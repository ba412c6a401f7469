// Ends tokens while checkers are asked about them, and judges each answer by the order of events.
import { setTimeout as sleep } from 'node:timers/promises'
import { LEASE_MS } from '../../../dist/core/memory/lease.js'
import { eventually, times } from '../host.js'
import { PATIENCE_MS } from './deployment.js'
import { createdAgent, ENDINGS, tokenOf } from './endings.js'
import { seeded } from './seeded.js'

const STREAMS_PER_CHECKER = 3

/** A token under watch. Its `state` goes from good through ending to ended. */
export const subject = (name, token) => ({ name, token, state: 'good' })

export class Race {
  /** The names of the ended tokens that passed, of the good ones that got 401, and other faults. */
  #wrong = { accepted: new Set(), refused: new Set(), odd: new Set() }
  /** For each ending, the situations in which the very first check after it got 401. */
  #proven = new Map(ENDINGS.map(({ name }) => [name, new Set()]))
  #nextPause = seeded(2, [1, 0, 150])
  #api
  #checkers
  rounds = 0
  checks = 0

  constructor(api, checkers) {
    this.#api = api
    this.#checkers = checkers
  }

  /** What went wrong since the last call. */
  takeFaults() {
    const faults = Object.entries(this.#wrong).filter(([, names]) => names.size > 0)
    const listed = faults.map(([kind, names]) => [kind, [...names].sort()])
    for (const [, names] of faults) names.clear()
    return Object.fromEntries(listed)
  }

  /** The pairs of an ending and a situation in which no first check has had 401 yet. */
  get unproven() {
    return [...this.#proven].flatMap(([name, seen]) =>
      ['warm', 'cold', 'thawed'].filter((how) => !seen.has(how)).map((how) => `${name}, ${how}`)
    )
  }

  async check(checker, subjects) {
    const hadEnded = subjects.map(({ state }) => state === 'ended')
    const statuses = await checker.statuses(subjects.map(({ token }) => token))
    for (const [index, status] of statuses.entries()) {
      const { name, state } = subjects[index]
      if (status === 200 && hadEnded[index]) this.#wrong.accepted.add(name)
      if (status === 401 && state === 'good') this.#wrong.refused.add(name)
      if (![200, 401, 503].includes(status)) this.#wrong.odd.add(`${name}: ${status}`)
    }
    this.checks += statuses.length
    return statuses
  }

  /** Gives whether all passed with no question about them to a server, and so from memory. */
  async #areRemembered(checker, subjects) {
    const questions = () => subjects.map(({ token }) => checker.timesAsked(token)).join()
    const before = questions()
    const statuses = await this.check(checker, subjects)
    return statuses.every((status) => status === 200) && questions() === before
  }

  /** Gives whether every checker now remembers them all. */
  async tryToWarm(subjects) {
    const checkAll = () => this.#atEach((checker) => this.check(checker, subjects))
    await checkAll()
    // A checker may hear only now that these users were made, and forget them.
    await sleep(LEASE_MS)
    await checkAll()
    const remembered = await this.#atEach((checker) => this.#areRemembered(checker, subjects))
    return remembered.every(Boolean)
  }

  warm(subjects) {
    return eventually(() => this.tryToWarm(subjects), PATIENCE_MS)
  }

  /** Resolves once each checker has given each token an answer other than 503. */
  settle(subjects) {
    const isAnswered = async (checker) => !(await this.check(checker, subjects)).includes(503)
    return this.#atEach((checker) => eventually(() => isAnswered(checker), PATIENCE_MS))
  }

  /** Keeps checking the tokens, and any that are added to the list, while `work` runs. */
  async during(subjects, work) {
    const over = new AbortController()
    const stream = async (checker) => {
      while (!over.signal.aborted) {
        await Promise.all([this.check(checker, [...subjects]), sleep(40)])
      }
    }
    const streams = this.#atEach((checker) =>
      times(STREAMS_PER_CHECKER, (index) => sleep(index * 13).then(() => stream(checker)))
    )
    await Promise.all([streams, work().finally(() => over.abort())])
  }

  /**
   * Ends one token in each way, while `upset` runs. One checker stays frozen until every call has
   * returned. A third of the tokens are first shown as their end begins, so a verdict races it.
   */
  async round(upset = async () => {}) {
    const round = this.rounds++
    const frozen = this.#checkers[round % this.#checkers.length]
    const victims = await Promise.all(
      ENDINGS.map(async (ending, index) => {
        const agent = await ending.enrol(this.#api)
        const isCold = (index + round) % 3 === 0
        return { ...subject(ending.name, agent.token), ending, agent, isCold }
      })
    )
    const bystander = subject('a bystander', (await createdAgent(this.#api)).token)
    const shown = [bystander, ...victims.filter(({ isCold }) => !isCold)]
    await this.warm(shown)

    await this.during(shown, async () => {
      // So the freeze falls at any point of a lease, and often into a call.
      await sleep(this.#nextPause())
      frozen.freeze()
      const upsetting = sleep(this.#nextPause()).then(upset)
      const ends = Promise.all(victims.map((victim) => this.#end(victim, shown, frozen)))
      const lateChecks = ends.finally(frozen.thaw).then((all) => Promise.all(all.flat()))
      await Promise.all([lateChecks, upsetting])
    })
    await this.settle(shown)
  }

  /** Resolves to the checks that it sent, unanswered, as the frozen checker is yet to thaw. */
  async #end(victim, shown, frozen) {
    await sleep(this.#nextPause())
    const lateChecks = []
    if (victim.isCold) {
      shown.push(victim)
      lateChecks.push(this.#atEach((checker) => this.check(checker, [victim])))
    }
    victim.state = 'ending'
    const credentials = await victim.ending.end(this.#api, victim.agent)
    victim.state = 'ended'
    lateChecks.push(
      this.#atEach(async (checker) => {
        const [status] = await this.check(checker, [victim])
        const how = victim.isCold ? 'cold' : checker === frozen ? 'thawed' : 'warm'
        if (status === 401) this.#proven.get(victim.name).add(how)
      })
    )
    if (credentials) {
      shown.push(subject(`the token after ${victim.name}`, await tokenOf(this.#api, credentials)))
    }
    return lateChecks
  }

  #atEach(ask) {
    return Promise.all(this.#checkers.map(ask))
  }
}
