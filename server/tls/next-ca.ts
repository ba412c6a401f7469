// The certificates that TLS_NEXT_CA_FILE announces, for agents to trust before a change of CA.
import { X509Certificate } from 'node:crypto'
import type { FastifyBaseLogger } from 'fastify'
import { Failure } from '../failure.js'
import { tryReload } from '../reload.js'
import { orFail, PEM_CERTIFICATE, read } from './files.js'

const SETTING = 'TLS_NEXT_CA_FILE'
const CERTIFICATE_START = /BEGIN CERTIFICATE-/g

interface Announced {
  certificates: X509Certificate[]
  hasPrivateKey: boolean
}

export class NextCa {
  #announced: Announced

  constructor(
    private readonly path: string,
    private readonly log: FastifyBaseLogger
  ) {
    this.#announced = load(path)
  }

  /** In PEM, made anew from the parsed certificates, so that nothing else in the file gets out. */
  after(generatedCa = ''): string {
    const announced = this.#announced.certificates.map(String)
    return [...new Set([generatedCa, ...announced])].join('')
  }

  reload(): void {
    tryReload('next CA', this.log, () => {
      this.#announced = load(this.path)
      this.warn()
    })
  }

  warn(): void {
    const { certificates, hasPrivateKey } = this.#announced
    const warn = (problem: string): void => this.log.warn(`${SETTING}: ${this.path} ${problem}`)
    if (hasPrivateKey) warn('has a private key, which is not served: give the certificates alone')
    if (!certificates.some(isSelfSigned)) {
      warn('has no root certificate, without which agents trust no chain: add the root')
    }
    if (certificates.some(({ validTo }) => Date.parse(validTo) < Date.now())) {
      warn('has a certificate that has expired, which agents will not trust: replace it')
    }
  }
}

function load(path: string): Announced {
  const text = read({ path, setting: SETTING })
  const where = `${SETTING}: ${path}`
  const blocks = text.match(PEM_CERTIFICATE) ?? []
  const damaged = `${where} has a certificate that is damaged or cut short: copy it again`
  if (blocks.length < (text.match(CERTIFICATE_START)?.length ?? 0)) throw new Failure(damaged)
  if (blocks.length === 0) throw new Failure(`${where} has no certificate: give the CA's, in PEM`)

  const certificates = blocks.map((block) => orFail(() => new X509Certificate(block), damaged))
  if (!certificates.some((certificate) => certificate.ca || isSelfSigned(certificate))) {
    throw new Failure(`${where} has only a server's certificate: give the CA that signed it`)
  }
  return { certificates, hasPrivateKey: text.includes('PRIVATE KEY-----') }
}

function isSelfSigned(certificate: X509Certificate): boolean {
  return certificate.verify(certificate.publicKey)
}
