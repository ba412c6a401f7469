// The way to the server: its address, and the trust in it, from the options and the state folder.
import type { FleetAuthError } from '../../core/errors.js'
import { badOption, ifPossible } from '../failures.js'
import { isDistrust } from '../http/connection.js'
import { checkUrl, type HttpOptions, httpTransport } from '../http/index.js'
import { Resumption } from '../http/resumption.js'
import { ownRefusalIn } from '../refusals.js'
import type { Answer, Call } from '../transport.js'
import { CA_TIMEOUT_MS, caByPin, GET_CA, type GetCa, isCertificate, nextCa } from './ca.js'
import { agentHeaders } from './headers.js'
import type { CheckedAgentOptions } from './options.js'
import { refusal } from './errors.js'
import type { State } from './state.js'

/** The error says why the server could not be asked. */
export type Validity = 'valid' | 'ended' | FleetAuthError

export class Server {
  readonly #settings: CheckedAgentOptions
  readonly #state: State | undefined
  readonly #closed: AbortSignal
  readonly #resumption = new Resumption()
  /** A fetched CA that no folder holds. */
  #unsavedCa: string | undefined
  /** Only a pin speaks for that CA, so its server may never have known this machine. */
  #isCaUnproven = false
  #hasLoggedIn = false
  readonly #getCa: GetCa = (trust) => this.#call(GET_CA, trust)

  constructor(settings: CheckedAgentOptions, state: State | undefined, closed: AbortSignal) {
    this.#settings = settings
    this.#state = state
    this.#closed = closed
  }

  get url(): string {
    if (this.#settings.url) return this.#settings.url
    const saved = this.#state?.read('url')
    if (!this.#state || saved === undefined) {
      throw badOption("Give the server's address, as the state folder has none yet.")
    }
    const url = ifPossible(() => checkUrl(saved))
    if (url === undefined) throw this.#state.damaged('url', "Give the server's address again.")
    return url
  }

  /** Whether it may be another server than the one joined. Nothing of it is saved until a login. */
  get isUnproven(): boolean {
    if (this.#isCaUnproven) return true
    const saved = this.#state?.read('url')
    return (
      !this.#hasLoggedIn && saved !== undefined && ifPossible(() => checkUrl(saved)) !== this.url
    )
  }

  /** A login has worked, so this is the machine's own server. */
  remember(): void {
    this.#hasLoggedIn = true
    this.#isCaUnproven = false
    this.saveCa()
    ifPossible(() => this.#state?.write('url', this.url))
  }

  post(path: string, authorization: string | undefined, fields: object): Promise<Answer> {
    const isForm = fields instanceof URLSearchParams
    const type = isForm ? 'application/x-www-form-urlencoded' : 'application/json'
    const body = isForm ? String(fields) : JSON.stringify(fields)
    const headers = { ...(authorization && { authorization }), 'content-type': type }
    return this.send({ method: 'POST', path, headers, body })
  }

  async send(call: Call, timeoutMs?: number): Promise<Answer> {
    const { pin, ca } = this.#settings
    const fetched = this.#fetchedCa()
    const isUsable = isCertificate(fetched)
    if (this.#state && fetched !== undefined && !isUsable && !pin && !ca) {
      throw this.#state.damaged('ca.pem', "Give the pin, or copy the server's ca.pem there.")
    }
    if (isUsable || ca || !pin) {
      try {
        const trusted = [ca, isUsable ? fetched : ''].join('\n').trim()
        return await this.#call(call, { ca: trusted, timeoutMs, resumption: this.#resumption })
      } catch (error) {
        if (!pin || !isDistrust(error)) throw error
      }
    }
    return this.#call(call, { ca: await this.#fetchCaByPin(pin), timeoutMs })
  }

  /** Only the server's own 401 means ended: a server that is away has ended nothing. */
  async validityOf(token: string, timeoutMs?: number): Promise<Validity> {
    const headers = { authorization: `Bearer ${token}` }
    try {
      const answer = await this.send({ method: 'GET', path: 'verify', headers }, timeoutMs)
      if (answer.status === 401 && ownRefusalIn(answer)) return 'ended'
      return answer.status === 200 ? 'valid' : refusal(answer, 'The check of the token')
    } catch (error) {
      return error as FleetAuthError
    }
  }

  /** Learns of the next CA from a server that the present one vouches for. */
  async refreshCa(): Promise<void> {
    const { pin, ca } = this.#settings
    const hasOwnCa = pin || isCertificate(this.#fetchedCa()) || (ca && this.#state)
    if (!hasOwnCa || this.isUnproven) return
    const answer = await this.send(GET_CA, CA_TIMEOUT_MS)
    const next = await nextCa(this.#getCa, answer, this.#fetchedCa())
    if (next !== undefined) this.#takeCa(next)
  }

  /** On a disk that is full, memory has to do until a later call. */
  saveCa(): void {
    const [state, ca] = [this.#state, this.#unsavedCa]
    if (!state || ca === undefined || this.#isCaUnproven) return
    ifPossible(() => {
      state.write('ca.pem', ca, 0o644)
      this.#unsavedCa = undefined
    })
  }

  #fetchedCa(): string | undefined {
    return this.#unsavedCa ?? this.#state?.read('ca.pem')
  }

  async #fetchCaByPin(pin?: string): Promise<string> {
    const ca = await caByPin(this.#getCa, this.url, pin)
    this.#isCaUnproven = this.#state?.isJoined ?? false
    this.#takeCa(ca)
    return ca
  }

  #takeCa(ca: string): void {
    this.#unsavedCa = ca
    this.saveCa()
  }

  #call(call: Call, trust: Partial<HttpOptions>): Promise<Answer> {
    const send = httpTransport({ url: this.url, maxBytes: 1 << 20, ...trust })
    const savedCa = [this.#state?.read('ca.pem'), this.#settings.ca].join('\n')
    const told = call.method === 'POST' && agentHeaders(savedCa, this.#settings.trust !== undefined)
    const headers = { ...told, ...call.headers }
    return send({ ...call, headers, signal: this.#closed })
  }
}
