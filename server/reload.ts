// Reloads admins or a certificate, so that a bad file is logged and the old one stays.
import type { FastifyBaseLogger } from 'fastify'
import { describeSafely } from '../core/errors.js'
import { Failure } from './failure.js'

export function tryReload(what: string, log: FastifyBaseLogger, load: () => void): void {
  try {
    load()
    log.info({ what }, 'reloaded')
  } catch (error) {
    log.error({ what, problem: problemIn(error) }, 'not reloaded, so the old one stays')
  }
}

export function problemIn(error: unknown): unknown {
  return error instanceof Failure ? error.message : describeSafely(error)
}
