// The folder that a backup is written to. Until it is whole, no command starts in it.
import {
  chmodSync,
  createReadStream,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync
} from 'node:fs'
import { open } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { Readable } from 'node:stream'
import { Failure } from '../../server/failure.js'
import { CHECKSUMS } from '../../server/settings/backup-copy.js'
import { checksumOf } from './checksums.js'
import { URL_COPY } from './contents.js'

const SETTINGS = '.env'
/** It is no NAME=value, so every command refuses it. */
export const UNFINISHED_NOTE = 'This backup was not finished. Delete its folder.\n'
const UNFINISHED_ENDING = '.unfinished'

export class BackupFolder {
  readonly #folders = new Set<string>()
  readonly #unfinished: string[] = []
  readonly #names: string[] = []
  #isNew = false
  #isOurs = false

  constructor(private readonly path: string) {}

  async begin(): Promise<void> {
    const parent = dirname(this.path)
    // It may be on a disk that is not mounted, so it is not made.
    if (!existsSync(parent)) throw new Failure(`there is no folder ${parent}: create it first`)
    this.#isNew = !existsSync(this.path)
    if (this.#isNew) mkdirSync(this.path, { mode: 0o700 })
    if (readdirSync(this.path).length > 0) throw this.#notEmpty()
    chmodSync(this.path, 0o700)
    // Of two backups that start together, one gets the folder.
    const claim = await open(join(this.path, SETTINGS), 'wx', 0o600).catch((error) => {
      throw error.code === 'EEXIST' ? this.#notEmpty() : error
    })
    this.#isOurs = true
    await claim.writeFile(UNFINISHED_NOTE).finally(() => claim.close())
    await flush(join(this.path, SETTINGS))
  }

  /** Gives the path that the file has until `finish`. */
  async add(name: string, content: string | Buffer): Promise<string> {
    const path = join(this.path, name)
    this.#names.push(name)
    if (name.includes('/')) this.#folders.add(dirname(path))
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    const file = await open(path + UNFINISHED_ENDING, 'wx', 0o600)
    this.#unfinished.push(path)
    await file.writeFile(content).finally(() => file.close())
    return path + UNFINISHED_ENDING
  }

  /** The settings come last, once all else is on the disk. */
  async finish(settings: string): Promise<void> {
    await this.#publishFiles()
    let checksums = `${await checksumOf(Readable.from([settings]))}  ${SETTINGS}\n`
    // The URL is for the operator to fill in.
    for (const name of this.#names.filter((name) => name !== URL_COPY)) {
      checksums += `${await checksumOf(createReadStream(join(this.path, name)))}  ${name}\n`
    }
    await this.add(CHECKSUMS, checksums)
    await this.#publishFiles()
    await this.add(SETTINGS, settings)
    await this.#publishFiles()
  }

  /** Removes what was written, and nothing else. */
  discard(): void {
    if (!this.#isOurs) return
    const files = [CHECKSUMS, SETTINGS].flatMap((name) => [name + UNFINISHED_ENDING, name])
    for (const path of [...this.#folders, ...files.map((name) => join(this.path, name))]) {
      rmSync(path, { recursive: true, force: true })
    }
    if (this.#isNew) rmdirSync(this.path)
  }

  async #publishFiles(): Promise<void> {
    for (const path of this.#unfinished.splice(0)) {
      await flush(path + UNFINISHED_ENDING)
      renameSync(path + UNFINISHED_ENDING, path)
    }
    // Windows cannot flush a folder.
    if (process.platform === 'win32') return
    for (const folder of [...this.#folders, this.path]) await flush(folder, 'r')
  }

  #notEmpty(): Failure {
    return new Failure(`${this.path} is not empty: give a new folder for each backup`)
  }
}

export async function flush(path: string, flags = 'r+'): Promise<void> {
  const file = await open(path, flags)
  await file.sync().finally(() => file.close())
}
