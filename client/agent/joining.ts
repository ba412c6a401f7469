// A machine's join. Every step can be repeated, by this process or another, and makes one user.
import { randomBytes } from 'node:crypto'
import { hostname } from 'node:os'
import { idOfJoinKey } from '../../core/joining/key-format.js'
import { badOption } from '../failures.js'
import { ownRefusalIn } from '../refusals.js'
import { fieldsOf } from '../transport.js'
import { refusal } from './errors.js'
import { loginIn } from './identity.js'
import type { CheckedAgentOptions } from './options.js'
import type { Server } from './server.js'
import { basic, type Credentials, generatePassword, type State } from './state.js'

const NO_KEY = 'This machine has not joined yet. Give it a join key, which begins with fajk_.'

export class Joining {
  readonly #settings: CheckedAgentOptions
  readonly #state: State
  readonly #server: Server
  #running: Promise<void> | undefined

  constructor(settings: CheckedAgentOptions, state: State, server: Server) {
    this.#settings = settings
    this.#state = state
    this.#server = server
  }

  /** Callers at the same time share one try. */
  join(): Promise<void> {
    this.#running ??= this.#join().finally(() => (this.#running = undefined))
    return this.#running
  }

  async #join(): Promise<void> {
    const state = this.#state
    if (state.isJoined) return
    const triedBefore = state.read('credentials') !== undefined
    if (!triedBefore && !this.#settings.joinKey) throw badOption(NO_KEY)
    const { url } = this.#server
    if (!triedBefore) {
      // Not if a process that raced this one has joined just now.
      if (!state.isJoined) for (const name of ['joined', 'joined-with']) state.remove(name)
      // They are on the disk before the server hears of them, so a lost reply loses nothing.
      state.create('credentials', `${this.#wantedName()}:${generatePassword()}\n`)
    }
    if (state.read('url') === undefined) state.write('url', url)
    await this.#enrol(state, triedBefore)
    state.write('url', url)
    state.writeCopies()
    state.write('joined', '')
  }

  async #enrol(state: State, triedBefore: boolean): Promise<void> {
    const { joinKey, user, prefix = '' } = this.#settings
    let { name, password } = state.credentials()
    const suitsSettings = user === undefined ? name.startsWith(prefix) : name === user
    if (!joinKey || !suitsSettings) {
      // An earlier run may have got in unawares, and then its name must not be lost.
      if (await this.#isKnown({ name, password })) {
        if (suitsSettings || user === undefined) return
        const hint = `To take another, delete ${state.pathOf('credentials')}.`
        throw badOption(`An earlier run joined with the name ${name}. ${hint}`)
      }
      if (!joinKey) throw badOption(NO_KEY)
      // The password and the random digits stay, so runs at the same time agree on the new name.
      name = this.#wantedName(/-([0-9a-f]{8})$/.exec(name)?.[1])
      state.write('credentials', `${name}:${password}\n`)
    }
    const answer = await this.#server.post('join', `Bearer ${joinKey}`, {
      'user-name': name,
      password
    })
    if (answer.status === 200 && fieldsOf(answer.body)['user-name']) {
      return state.write('joined-with', idOfJoinKey(joinKey) ?? '')
    }
    if (state.isJoined) return
    // The key of an earlier run that got in may have been revoked or replaced since.
    const refused = refusal(answer, `The join of ${name}`)
    const mayBeKnown = triedBefore && refused.retryAfter === undefined && answer.status !== 404
    if (!mayBeKnown || !(await this.#isKnown({ name, password }))) throw refused
  }

  async #isKnown(credentials: Credentials): Promise<boolean> {
    const answer = await this.#server.post('session', basic(credentials), {})
    if (loginIn(answer)) return true
    if ((answer.status === 401 || answer.status === 403) && ownRefusalIn(answer)) return false
    throw refusal(answer, `The login of ${credentials.name}`)
  }

  #wantedName(digits = randomBytes(4).toString('hex')): string {
    const { user, prefix = '' } = this.#settings
    return user ?? `${prefix}${hostname()}-${digits}`
  }
}
