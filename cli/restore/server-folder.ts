// Writes in the server's folder, for the server's account, so that a kill leaves no half file.
import * as fs from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { writeAtomically } from '../../client/atomic-file.js'
import { isoTime } from '../../core/clock.js'

/** Others may read the certificates, as where the server made them. */
const IN_PUBLIC_FOLDER = /^(ca|cert|key|next-ca)\b.*\.pem$/
const PUBLIC_FILE = /^(ca|cert|next-ca)\.pem$/

export class ServerFolder {
  /** Undefined unless root is restoring, perhaps for another account. */
  readonly #owner: fs.Stats | undefined
  /** The folder of all that was replaced, once there is one. */
  aside: string | undefined

  /** What is replaced is set aside beside `anchor`. Its owner, or its folder's, is the server. */
  constructor(private readonly anchor: string) {
    let path = resolve(anchor)
    while (!fs.existsSync(path)) path = dirname(path)
    this.#owner = process.geteuid?.() === 0 ? fs.statSync(path) : undefined
  }

  giveToServer(path: string): void {
    if (this.#owner) fs.chownSync(path, this.#owner.uid, this.#owner.gid)
  }

  makeFolder(path: string, mode = 0o700): void {
    if (fs.existsSync(path)) return
    this.makeFolder(dirname(path), mode)
    // It has its owner before it has its name, since a second run leaves alone what exists.
    const draft = fs.mkdtempSync(join(dirname(path), '.draft-'))
    fs.chmodSync(draft, mode)
    this.giveToServer(draft)
    fs.renameSync(draft, path)
  }

  /** Gives a path for something that is about to be replaced. */
  asidePath(name: string): string {
    if (this.aside === undefined) {
      const time = isoTime().slice(0, 19).replaceAll(':', '')
      this.aside = fs.mkdtempSync(join(dirname(this.anchor), `replaced-${time}Z-`))
      this.giveToServer(this.aside)
    }
    return join(this.aside, name)
  }

  /** A file that exists is set aside first, and passes on its mode and owner. */
  put(path: string, content: Buffer): void {
    const old = fs.statSync(path, { throwIfNoEntry: false })
    const isPublic = PUBLIC_FILE.test(basename(path))
    if (old) this.put(this.asidePath(path.replace(/[\\/:]/g, '_')), fs.readFileSync(path))
    this.makeFolder(dirname(path), IN_PUBLIC_FOLDER.test(basename(path)) ? 0o755 : 0o700)
    writeAtomically(old ? fs.realpathSync(path) : path, content, {
      prepare: (descriptor) => {
        const { uid, gid } = old ?? this.#owner ?? {}
        if (this.#owner) fs.fchownSync(descriptor, uid ?? -1, gid ?? -1)
        fs.fchmodSync(descriptor, old?.mode ?? (isPublic ? 0o644 : 0o600))
      }
    })
  }
}
