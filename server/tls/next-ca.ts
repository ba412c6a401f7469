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
    this.#announced = readCaFile(path, SETTING)
  }

  /** In PEM, made anew from the parsed certificates, so that nothing else in the file gets out. */
  after(generatedCa = ''): string {
    const announced = this.#announced.certificates.map(String)
    return [...new Set([generatedCa, ...announced])].join('')
  }

  reload(): void {
    tryReload('next CA', this.log, () => {
      this.#announced = readCaFile(this.path, SETTING)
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

export function readCaFile(path: string, setting: string): Announced {
  const text = read({ path, setting })
  const where = `${setting}: ${path}`
  const blocks = text.match(PEM_CERTIFICATE) ?? []
  const damaged = `${where} has a certificate that is damaged or cut short: copy it again`
  if (blocks.length < (text.match(CERTIFICATE_START)?.length ?? 0)) throw new Failure(damaged)
  if (blocks.length === 0) throw new Failure(`${where} has no certificate: give the CA's, in PEM`)

  const certificates = blocks.map((block) =>
    orFail(() => new X509Certificate(bytesOf(block)), damaged)
  )
  if (!certificates.some(isCa)) {
    throw new Failure(`${where} has only a server's certificate: give the CA that signed it`)
  }
  return { certificates, hasPrivateKey: text.includes('PRIVATE KEY-----') }
}

/** A block that was pasted may be indented, on one line, or have `\n` for its line ends. */
function bytesOf(block: string): Buffer {
  return Buffer.from(block.replace(/-----[^-]+-----|\\[rn]/g, ''), 'base64')
}

export function isCa(certificate: X509Certificate): boolean {
  return certificate.ca || isSelfSigned(certificate)
}

function isSelfSigned(certificate: X509Certificate): boolean {
  return certificate.verify(certificate.publicKey)
}
