// A machine's identity on disk, in the format of join.sh. Processes share it without a lock.
import { createHash, randomBytes } from 'node:crypto'
import { ifPossible } from '../failures.js'
import { Folder } from './folder.js'

export interface Credentials {
  name: string
  password: string
}

const GENERATED = /fa[0-9a-f]{40}/g
/** Enough for a month of daily rotations. A refused login tries them all. */
const PASSWORDS_KEPT = 32

export function generatePassword(): string {
  return `fa${randomBytes(20).toString('hex')}`
}

export function basic({ name, password }: Credentials): string {
  return `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`
}

export function fingerprint(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 12)
}

/** Named for the password that it follows, so a slow process cannot remove a later rotation's. */
function successorFile(password: string): string {
  return `next-password-${fingerprint(password)}`
}

export class State extends Folder {
  get isJoined(): boolean {
    return this.read('joined') !== undefined && this.read('credentials') !== undefined
  }

  credentials(): Credentials {
    const line = /^\uFEFF?([^:\p{Cc}]+):(\P{Cc}{8,})\s*$/u.exec(this.read('credentials') ?? '')
    const [, name, password] = line ?? []
    if (name && password) return { name, password }
    throw this.damaged('credentials', 'Put name:password back in it, or delete it and join again.')
  }

  /** Brings the files that only repeat `credentials` up to date. */
  writeCopies(): void {
    const { name, password } = this.credentials()
    // A person may overwrite `credentials` with a password from an admin, which a restore undoes.
    const copied = this.read('name') === name ? this.#passwordsIn('password') : []
    ifPossible(() => this.#remember(password, ...copied))
    this.write('name', name)
    this.write('password', password)
    // Another process may have rotated meanwhile, and written its copy first.
    if (this.credentials().password !== password) this.writeCopies()
  }

  /** The password that a rotation has saved, and may have sent. */
  successorOf(password: string): string | undefined {
    const text = this.read(successorFile(password))
    const successor = text?.match(GENERATED)?.[0]
    if (text === undefined || successor !== undefined) return successor
    throw this.damaged(successorFile(password), 'Delete it.')
  }

  saveSuccessorOf(password: string): void {
    this.create(successorFile(password), generatePassword())
  }

  /** What else the server may hold, the likeliest first. */
  alternativesTo(password: string): string[] {
    const successor = ifPossible(() => this.successorOf(password)) ?? []
    const earlier = ['password', 'recent-passwords'].flatMap((name) => this.#passwordsIn(name))
    // The limit on guesses also stops a right password that a person chose, so those go first.
    const chosen = earlier.filter((other) => !other.match(GENERATED))
    // A space at its end may be part of a password, but is more often an editor's.
    const likeliest = [this.credentials().password, password.trim(), successor]
    const all = new Set([likeliest.flat(), chosen, earlier].flat())
    return [...all].filter((other) => other !== password)
  }

  /** At each step, both passwords are on the disk. */
  replacePassword({ name, password: old }: Credentials, password: string): void {
    // The machine has joined again meanwhile.
    if (this.credentials().name !== name) return
    this.#remember(password, old)
    const isRotation = ifPossible(() => this.successorOf(old)) === password
    if (isRotation) this.remove('password-since')
    this.write('credentials', `${name}:${password}\n`)
    this.writeCopies()
    if (isRotation) this.forgetSuccessorOf(old)
  }

  forgetSuccessorOf(password: string): void {
    this.remove(successorFile(password))
  }

  /** Both are seconds of the server's clock. The count begins at the first call for a password. */
  passwordAge(serverTime: number): number {
    const start = Number(this.read('password-since'))
    if (start > 0 && start < serverTime + 3600) return serverTime - start
    this.write('password-since', String(Math.floor(serverTime)))
    return 0
  }

  #remember(...passwords: string[]): void {
    const recent = new Set([...passwords, ...this.#passwordsIn('recent-passwords')])
    this.write('recent-passwords', [...recent].slice(0, PASSWORDS_KEPT).join('\n'))
  }

  #passwordsIn(name: string): string[] {
    return this.read(name)?.match(/\P{Cc}{8,}/gu) ?? []
  }
}
