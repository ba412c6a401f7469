// Bounds the memory and the work that the calls of checkers take at one time.
//
// A call is weighed by the length that it declares, and waits for room before its body is read.
// Small calls have room of their own: they renew leases and carry the checks that somebody is
// waiting for, and must not queue behind large ones.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { MAX_CHECKER_BODY_BYTES } from '../../core/api/checker.js'
import { Semaphore } from '../../core/collections/semaphore.js'
import { FleetAuthError } from '../../core/errors.js'

interface Admission {
  release: () => void
  state: 'arriving' | 'running' | 'abandoned'
}

/** About 40 tokens. */
const SMALL_CALL_BYTES = 16 * 1024
/** Even a request with no body costs memory. */
const MIN_WEIGHT = 2 * 1024
/** Small and large calls each have these. The wait leaves a checker half of its two seconds. */
const LIMITS = { capacity: 4 * 1024 * 1024, maxWaiting: 500, maxWaitMs: 1000 }
/** This is longer than the server's own limit for a request. A host may have no limit. */
const BODY_TIMEOUT_MS = 20_000
const BUSY = 'Too many calls of checkers are under way. Try again shortly.'

function weightOf({ headers }: FastifyRequest): number {
  const declared = Number(headers['content-length'])
  // A host may unpack a compressed body.
  const isKnown = declared <= MAX_CHECKER_BODY_BYTES && headers['content-encoding'] === undefined
  return isKnown ? Math.max(declared, MIN_WEIGHT) : MAX_CHECKER_BODY_BYTES
}

export class CallsInFlight {
  readonly #small = new Semaphore(LIMITS, BUSY)
  readonly #large = new Semaphore(LIMITS, BUSY)
  readonly #admissions = new WeakMap<FastifyRequest, Admission>()

  /** Call this in a preParsing hook, after the one that authorises the caller. */
  async admit(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const weight = weightOf(request)
    const release = await (weight <= SMALL_CALL_BYTES ? this.#small : this.#large).acquire(weight)
    if (request.raw.destroyed && request.socket.destroyed) {
      release()
      throw new FleetAuthError('overloaded', BUSY)
    }

    const admission: Admission = { release, state: 'arriving' }
    const abandon = (): void => {
      clearTimeout(timer)
      if (admission.state !== 'arriving') return
      admission.state = 'abandoned'
      release()
    }
    const timer = setTimeout(() => {
      if (admission.state === 'arriving') request.raw.destroy()
      abandon()
    }, BODY_TIMEOUT_MS).unref()
    reply.raw.once('close', abandon)
    this.#admissions.set(request, admission)
  }

  /** Work that has begun keeps its room until it ends, even if its caller hangs up. */
  async run<Result>(request: FastifyRequest, work: () => Promise<Result>): Promise<Result> {
    const admission = this.#admissions.get(request)
    if (admission?.state !== 'arriving') throw new FleetAuthError('overloaded', BUSY)
    admission.state = 'running'
    try {
      return await work()
    } finally {
      admission.release()
    }
  }
}
