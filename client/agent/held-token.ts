// A token with its age, which is counted from the login and never read off the machine's clock.
import { checkEveryIn } from '../../core/api/check-every.js'
import { fieldsOf } from '../transport.js'
import type { Login } from './identity.js'
import { atMostSince, between, MINUTE_MS, type Moment, now, since } from './time.js'

export class HeldToken {
  /** A service has said that it is no good. */
  isRefused = false
  readonly text: string
  readonly checkEvery: number
  readonly user: string
  readonly #issuedAt: number
  readonly #lifeMs: number

  /** `owner` is a fingerprint of the address, credentials and scopes that it was got with. */
  constructor(
    { token: text, checkEvery }: Login,
    readonly owner: string,
    readonly askedAt: Moment,
    private dueAtShare = between(0.4, 0.6)
  ) {
    const { iat, exp, sub } = fieldsOf(
      Buffer.from(text.split('.')[1] ?? '', 'base64url').toString()
    )
    this.text = text
    this.checkEvery = checkEvery
    this.user = String(sub)
    this.#issuedAt = Number(iat)
    this.#lifeMs = Math.max(1000, (Number(exp) - Number(iat)) * 1000) || MINUTE_MS
  }

  /** What another process saved. If the clocks disagree on its age, as after a boot, it is due. */
  static parse(json: string, owner: string): HeldToken | undefined {
    const saved = fieldsOf(json)
    if (saved.owner !== owner || typeof saved.text !== 'string') return undefined
    const { monotonic, uptime, wall } = now()
    const [byUptime, byWall] = [uptime - Number(saved.uptime), wall - Number(saved.wall)]
    const age = Math.max(byUptime, byWall)
    if (!(age >= 0)) return undefined
    const askedAt = { monotonic: monotonic - age, uptime: uptime - age, wall: wall - age }
    const dueAtShare = Math.abs(byUptime - byWall) < 5000 ? Number(saved.dueAtShare) || 0 : 0
    const login = { token: saved.text, checkEvery: checkEveryIn(saved.checkEvery) }
    return new HeldToken(login, owner, askedAt, dueAtShare)
  }

  serialize(): string {
    const { text, owner, dueAtShare, checkEvery } = this
    const { uptime, wall } = this.askedAt
    return JSON.stringify({ text, owner, dueAtShare, checkEvery, uptime, wall })
  }

  get dueInMs(): number {
    return Math.max(0, this.#lifeMs * this.dueAtShare - atMostSince(this.askedAt))
  }

  /** The server rounds the time of issue down to a second. */
  get hasExpired(): boolean {
    return since(this.askedAt) >= this.#lifeMs - 1000
  }

  get mayHaveExpired(): boolean {
    return atMostSince(this.askedAt) >= this.#lifeMs - 1000
  }

  /** In seconds. */
  get serverTime(): number {
    return this.#issuedAt + since(this.askedAt) / 1000
  }

  /** By the server's clock. */
  get expiresAt(): string {
    return new Date(this.#issuedAt * 1000 + this.#lifeMs).toJSON()
  }

  makeDue(): void {
    this.dueAtShare = 0
  }
}
