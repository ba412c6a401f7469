// What the command tells: one line for each change, however often it tries.
import { describeSafely, FleetAuthError } from '../../core/errors.js'
import { MINUTE_MS } from '../agent/time.js'
import { causeOfDistrust } from '../http/connection.js'

const FORGET_TROUBLE_MS = 90 * MINUTE_MS
/** Unlike curl, Node does not read the CAs that were added to the system. */
const COMPANY_CA =
  "For a company's CA, set CA_FILE to its file, or to the system's list, " +
  'such as /etc/ssl/certs/ca-certificates.crt.'

export function lineFor(error: unknown): string {
  if (causeOfDistrust(error) === 'issuer') return `${(error as Error).message} ${COMPANY_CA}`
  if (error instanceof FleetAuthError) return error.message
  return `Unexpected failure: ${JSON.stringify(describeSafely(error))}`
}

/** A time or a count in a message makes it no new one. */
function withoutNumbers(line: string): string {
  return line.replace(/\d+/g, '')
}

export class Log {
  #state = ''
  readonly #troubles = new Map<string, number>()

  constructor(readonly tell: (line: string) => void) {}

  state(line: string): void {
    if (withoutNumbers(line) !== this.#state) this.tell(line)
    this.#state = withoutNumbers(line)
  }

  /** For work in the background, whose success nobody reports. */
  trouble(line: string): void {
    const lastSeen = this.#troubles.get(withoutNumbers(line)) ?? -Infinity
    if (performance.now() - lastSeen > FORGET_TROUBLE_MS) this.tell(line)
    this.#troubles.set(withoutNumbers(line), performance.now())
  }
}
