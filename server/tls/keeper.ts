// Renews and reloads the certificate while the server runs.
import { readFile } from 'node:fs/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { OnGenerated } from '../first-run.js'
import { problemIn, tryReload } from '../reload.js'
import { serverSettings, type Settings } from '../settings/index.js'
import { createFirstCertificate, renewCertificate } from './authority.js'
import { type Certificate, loadCertificate } from './certificate.js'
import { pairFiles } from './files.js'
import { warnAbout } from './warnings.js'

const LOOK_INTERVAL_MS = 1000
const REVIEW_INTERVAL_MS = 12 * 3_600_000

type Report = (log: FastifyBaseLogger) => void

/** Has the certificate that is in use, and keeps it fresh while the server runs. */
export class CertificateKeeper {
  current: Certificate
  readonly #settings: Settings
  readonly #log: FastifyBaseLogger
  /** Held back, so that a start's first line stays the one with the address. */
  readonly #reportStart: Report
  #onChange: (certificate: Certificate) => void = () => {}
  #timer: NodeJS.Timeout | undefined
  #work = Promise.resolve()
  #reviewedAt = Date.now()
  /** What the files held at the last load, good or bad, and at the last look. */
  #tried: string
  #seen: string

  static async open(
    settings: Settings,
    log: FastifyBaseLogger,
    onGenerated: OnGenerated
  ): Promise<CertificateKeeper> {
    await createFirstCertificate(settings, onGenerated)
    const report = await tryRenewal(settings, { isStart: true })
    return new CertificateKeeper(settings, log, report, await contentsOf(settings))
  }

  private constructor(settings: Settings, log: FastifyBaseLogger, report: Report, files: string) {
    this.current = loadCertificate(settings)
    this.#settings = settings
    this.#log = log
    this.#reportStart = report
    this.#tried = this.#seen = files
  }

  /** Reads the files in turn, as a file system's events miss swapped links and network mounts. */
  watch(onChange: (certificate: Certificate) => void): void {
    this.#onChange = onChange
    this.#reportStart(this.#log)
    this.#warn()
    const look = (): Promise<unknown> => {
      return this.#inTurn(() => this.#look()).then(() => this.#timer?.refresh())
    }
    this.#timer = setTimeout(look, LOOK_INTERVAL_MS).unref()
  }

  reload(): Promise<void> {
    return this.#inTurn(() => this.#review({ isAsked: true }))
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer)
    this.#timer = undefined
    await this.#work
  }

  #inTurn(job: () => Promise<void>): Promise<void> {
    return (this.#work = this.#work.then(job))
  }

  async #look(): Promise<void> {
    const before = this.#seen
    this.#seen = await contentsOf(this.#settings)
    // A renewal writes two files, so they must have come to rest.
    if (this.#seen !== before) return
    const isReviewDue = Math.abs(Date.now() - this.#reviewedAt) >= REVIEW_INTERVAL_MS
    if (this.#seen !== this.#tried || isReviewDue) await this.#review({ isAsked: false })
  }

  async #review({ isAsked }: { isAsked: boolean }): Promise<void> {
    this.#reviewedAt = Date.now()
    const report = await tryRenewal(this.#settings, { isStart: false })
    const contents = await contentsOf(this.#settings)
    report(this.#log)
    if (isAsked || contents !== this.#tried) {
      this.#tried = contents
      tryReload('certificate', this.#log, () => {
        const certificate = loadCertificate(this.#settings)
        this.#onChange(certificate)
        this.current = certificate
      })
    }
    this.#warn()
  }

  #warn(): void {
    warnAbout(this.current, serverSettings(this.#settings), this.#log)
  }
}

/** A certificate that cannot be replaced, as in a read-only folder, may still serve. */
async function tryRenewal(settings: Settings, when: { isStart: boolean }): Promise<Report> {
  try {
    const names = await renewCertificate(settings, when)
    return (log) => names && log.info({ names }, 'certificate issued again')
  } catch (error) {
    return (log) => log.warn({ problem: problemIn(error) }, 'certificate not issued again')
  }
}

async function contentsOf(settings: Settings): Promise<string> {
  const { cert, key } = pairFiles(settings)
  const texts = [cert, key].map(({ path }) => readFile(path, 'latin1').catch(() => ''))
  return (await Promise.all(texts)).join('\0')
}
