// The way to the server: its address, and the trust in it, from the options and the state folder.
import { X509Certificate } from 'node:crypto'
import { badOption, ifPossible, permanentError } from '../failures.js'
import { isDistrust } from '../http/connection.js'
import { checkUrl, type HttpOptions, httpTransport } from '../http/index.js'
import { ownRefusalIn } from '../refusals.js'
import type { Answer, Call } from '../transport.js'
import type { Folder } from './folder.js'
import type { CheckedAgentOptions } from './options.js'
import { isBusy, refusal } from './errors.js'

const GET_CA: Call = { method: 'GET', path: 'ca.pem', headers: {} }
const CA_TIMEOUT_MS = 5000

function isCertificate(text = ''): boolean {
  return ifPossible(() => new X509Certificate(text)) !== undefined
}

export class Server {
  readonly #settings: CheckedAgentOptions
  readonly #folder: Folder | undefined
  readonly #closed: AbortSignal
  /** A fetched CA that no folder holds. */
  #unsavedCa: string | undefined

  constructor(settings: CheckedAgentOptions, folder: Folder | undefined, closed: AbortSignal) {
    this.#settings = settings
    this.#folder = folder
    this.#closed = closed
  }

  get url(): string {
    if (this.#settings.url) return this.#settings.url
    const saved = this.#folder?.read('url')
    if (!this.#folder || saved === undefined) {
      throw badOption("Give the server's address, as the state folder has none yet.")
    }
    const url = ifPossible(() => checkUrl(saved))
    if (url === undefined) throw this.#folder.damaged('url', "Give the server's address again.")
    return url
  }

  async send(call: Call): Promise<Answer> {
    const { pin, ca } = this.#settings
    const fetched = this.#fetchedCa()
    const isUsable = isCertificate(fetched)
    if (this.#folder && fetched !== undefined && !isUsable && !pin && !ca) {
      throw this.#folder.damaged('ca.pem', "Give the pin, or copy the server's ca.pem there.")
    }
    if (isUsable || ca || !pin) {
      try {
        return await this.#call(call, { ca: [ca, isUsable ? fetched : ''].join('\n').trim() })
      } catch (error) {
        if (!pin || !isDistrust(error)) throw error
      }
    }
    return this.#call(call, { ca: await this.#fetchCaByPin(pin) })
  }

  /** Learns of the next CA from a server that the present one vouches for. */
  async refreshCa(): Promise<void> {
    const ca = this.#fetchedCa()
    if (!isCertificate(ca)) return
    const answer = await this.#call(GET_CA, { ca, timeoutMs: CA_TIMEOUT_MS })
    if (isBusy(answer)) throw refusal(answer)
    // An app that embeds fleet-auth has no such route, so a 404 is no trouble, whoever sends it.
    if (answer.status !== 200 || answer.body === ca || !isCertificate(answer.body)) return
    const again = await this.#call(GET_CA, { ca: answer.body, timeoutMs: CA_TIMEOUT_MS })
    // Another replica may have answered, for which it vouches though not for the first.
    if (again.body === answer.body) this.#takeCa(answer.body)
  }

  #fetchedCa(): string | undefined {
    return this.#unsavedCa ?? this.#folder?.read('ca.pem')
  }

  async #fetchCaByPin(pin?: string): Promise<string> {
    const answer = await this.#call(GET_CA, { pin })
    if (answer.status !== 200 || !isCertificate(answer.body)) {
      if (isBusy(answer) || !ownRefusalIn(answer)) throw refusal(answer, 'The call for ca.pem')
      const hint = 'Check the address. Without a generated CA, leave the pin out.'
      throw permanentError(`${this.url}/ca.pem gave ${answer.status} and no CA. ${hint}`)
    }
    // It throws unless the CA vouches for the server.
    await this.#call(GET_CA, { ca: answer.body })
    this.#takeCa(answer.body)
    return answer.body
  }

  /** On a disk that is full, memory has to do. */
  #takeCa(ca: string): void {
    this.#unsavedCa = ca
    ifPossible(() => {
      this.#folder?.write('ca.pem', ca, 0o644)
      if (this.#folder) this.#unsavedCa = undefined
    })
  }

  #call(call: Call, trust: Partial<HttpOptions>): Promise<Answer> {
    const send = httpTransport({ url: this.url, maxBytes: 1 << 20, ...trust })
    return send({ ...call, signal: this.#closed })
  }
}
