// Repeats a call that fails or is slow, without giving up on the tries that are under way.
import { isRetryable } from '../failures.js'

export interface Plan<Reply> {
  tries: number
  nextTryAfterMs: number
  /** It must have a time limit of its own. The signal tells it that it is no longer needed. */
  attempt: (index: number, signal: AbortSignal) => Promise<Reply>
  isGood: (reply: Reply) => boolean
}

export interface Outcome<Reply> {
  good?: Reply
  /** The replies that were not good, and the errors, each in the order of their arrival. */
  poor: Reply[]
  errors: unknown[]
}

/** The next try begins when the latest has failed, or is slow to be answered. */
export function firstGood<Reply>(plan: Plan<Reply>): Promise<Outcome<Reply>> {
  const { tries, nextTryAfterMs, attempt, isGood } = plan
  const outcome: Outcome<Reply> = { poor: [], errors: [] }
  const losers = new AbortController()
  let [begun, ended] = [0, 0]
  let timer: NodeJS.Timeout | undefined
  let isDone = false
  let isOutOfTries = false

  return new Promise((resolve) => {
    function finish(): void {
      isDone = true
      clearTimeout(timer)
      if (ended < begun) losers.abort()
      resolve(outcome)
    }

    /** A poor reply or a refusal is an answer, and does not wait for a try that hangs. */
    function finishIfSettled(): void {
      const hasAnswer = outcome.poor.length > 0 || !outcome.errors.every(isRetryable)
      if (ended === tries || (isOutOfTries && hasAnswer)) finish()
    }

    function next(): void {
      clearTimeout(timer)
      if (begun < tries) {
        timer = setTimeout(next, nextTryAfterMs)
        run(begun++)
      } else {
        isOutOfTries = true
        finishIfSettled()
      }
    }

    async function run(index: number): Promise<void> {
      const [result] = await Promise.allSettled([attempt(index, losers.signal)])
      if (isDone) return
      ended++
      if (result.status === 'rejected') outcome.errors.push(result.reason)
      else if (isGood(result.value)) outcome.good = result.value
      else outcome.poor.push(result.value)

      if (outcome.good !== undefined) finish()
      else if (index === begun - 1 && begun < tries) next()
      else finishIfSettled()
    }

    next()
  })
}
