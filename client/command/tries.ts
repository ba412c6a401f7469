// How `join` and `token` wait for a server that is away.
import { setTimeout as sleep } from 'node:timers/promises'
import type { FleetAuthError } from '../../core/errors.js'
import { between, MINUTE_MS } from '../agent/time.js'
import { isRetryable } from '../failures.js'
import type { Job } from './keep-token.js'

export async function withTries<Result>(attempt: () => Promise<Result>, job: Job): Promise<Result> {
  for (let tried = 1; ; tried++) {
    try {
      return await attempt()
    } catch (error) {
      if (!isRetryable(error) || tried >= job.settings.tries) throw error
      const askedMs = 1000 * ((error as FleetAuthError).retryAfter ?? 0)
      if (askedMs > MINUTE_MS) throw error
      const waitMs = Math.max(tried * between(1000, 2000), askedMs, job.agent.dueInMs + 10)
      await sleep(waitMs, undefined, { signal: job.stopped })
    }
  }
}
