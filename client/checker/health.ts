// Tells a service when its checker's calls begin to fail, fail in a new way, or work again.
import type { FleetAuthError } from '../../core/errors.js'

export function warnOfListener(cause: unknown): void {
  process.emitWarning(new Error('a fleet-auth listener failed', { cause }))
}

/** A cause without its details: one outage gives several system errors, statuses and times. */
function kindOf({ message }: Error): string {
  return message.replace(
    /(did not answer|cannot check tokens now|is not valid at|answered).*/s,
    '$1'
  )
}

export class Health {
  /** Since the last good call. Replicas that fail in different ways may take turns. */
  readonly #heard = new Set<string>()

  constructor(
    private readonly onError?: (error: FleetAuthError) => unknown,
    private readonly onRecovery?: () => void
  ) {}

  async failed(error: FleetAuthError): Promise<void> {
    if (this.#heard.has(kindOf(error))) return
    this.#heard.add(kindOf(error))
    try {
      await this.onError?.(error)
    } catch (failure) {
      warnOfListener(failure)
    }
  }

  worked(): void {
    if (this.#heard.size === 0) return
    this.#heard.clear()
    this.onRecovery?.()
  }
}
