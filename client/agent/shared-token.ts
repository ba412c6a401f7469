// The token that processes with one state folder share. Without a folder, nothing is shared.
import { ifPossible } from '../failures.js'
import type { Folder } from './folder.js'
import { HeldToken } from './held-token.js'

const FILE = 'shared-token'

export class SharedToken {
  constructor(
    private readonly folder: Folder | undefined,
    private readonly owner: () => string
  ) {}

  read(): HeldToken | undefined {
    const { folder } = this
    return folder && ifPossible(() => HeldToken.parse(folder.read(FILE) ?? '', this.owner()))
  }

  write(token: HeldToken): void {
    ifPossible(() => this.folder?.write(FILE, token.serialize()))
  }

  discard(text: string): void {
    if (this.read()?.text === text) this.folder?.remove(FILE)
  }
}
