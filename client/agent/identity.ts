// A machine's identity is its name and password. This file joins with them, logs in with them and
// changes the password. A reply can be lost and a process can die at any step, so each new password
// is saved in the state folder before the server hears of it, and every step can be repeated. After
// a 401, a login tries the other saved passwords, and adopts the one that the server holds.
//
// Several processes may share the folder, and there is no lock, so none waits for another. The
// first to create a file wins, and the others go on with its contents. A method blocks only for the
// disk and for its calls to the server. A caller must await `join()` before it logs in or rotates,
// and must itself try again after an outage. It must not keep `credentials`, which another process
// may change.
import { randomBytes } from 'node:crypto'
import { hostname } from 'node:os'
import { badOption, ifPossible } from '../failures.js'
import { ownRefusalIn } from '../refusals.js'
import { type Answer, fieldsOf } from '../transport.js'
import type { CheckedAgentOptions } from './options.js'
import { refusal } from './errors.js'
import type { Server } from './server.js'
import { type Credentials, generatePassword, type State } from './state.js'

const NO_KEY = 'This machine has not joined yet. Give it a join key, which begins with fajk_.'

function basic({ name, password }: Credentials): string {
  return `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`
}

function tokenIn({ status, body }: Answer): string | undefined {
  const fields = fieldsOf(body)
  const token = fields.token ?? fields.access_token
  return status === 200 && typeof token === 'string' && /^[!-~]+$/.test(token) ? token : undefined
}

export class Identity {
  readonly #settings: CheckedAgentOptions
  readonly #state: State | undefined
  readonly #server: Server

  constructor(settings: CheckedAgentOptions, state: State | undefined, server: Server) {
    this.#settings = settings
    this.#state = state
    this.#server = server
  }

  /** Read each time, as another process may have changed them. */
  get credentials(): Credentials {
    const { user = '', password = '' } = this.#settings
    return this.#state?.credentials() ?? { name: user, password }
  }

  async join(): Promise<void> {
    const state = this.#state
    if (state === undefined || state.isJoined) return
    const { url } = this.#server
    const triedBefore = state.read('credentials') !== undefined
    if (!triedBefore) {
      if (!this.#settings.joinKey) throw badOption(NO_KEY)
      // Not if a process that raced this one has joined just now.
      if (!state.isJoined) state.remove('joined')
      // They are on the disk before the server hears of them, so a lost reply loses nothing.
      state.create('credentials', `${this.#wantedName()}:${generatePassword()}\n`)
    }
    if (state.read('url') === undefined) state.write('url', url)
    await this.#enrol(state, triedBefore)
    state.write('url', url)
    state.writeCopies()
    state.write('joined', '')
  }

  /** After a 401 it tries the other passwords that it knows, and adopts the one that works. */
  async logIn(): Promise<string> {
    const state = this.#state
    const current = this.credentials
    let answer = await this.#askForToken(current)
    const others = answer.status === 401 ? state?.alternativesTo(current.password) : undefined
    for (const password of others ?? []) {
      answer = await this.#askForToken({ ...current, password })
      if (answer.status === 401) continue
      if (!tokenIn(answer)) break
      // A ban may have just been lifted, and during a password grace the old one then works too.
      const again = await this.#askForToken(current).catch(() => undefined)
      if (again && tokenIn(again)) answer = again
      else ifPossible(() => state?.replacePassword(current, password))
      break
    }
    const token = tokenIn(answer)
    if (token === undefined) throw refusal(answer, `The login of ${current.name}`)
    // The released join.sh wrote none of these. An address is remembered once it has worked.
    ifPossible(() => state?.writeCopies())
    ifPossible(() => state?.write('url', this.#server.url))
    return token
  }

  /** Finishes the rotation that is under way, in whichever process it began, or makes one. */
  async rotate(state: State, mayRecover = true): Promise<void> {
    const current = state.credentials()
    if (!state.successorOf(current.password)) state.saveSuccessorOf(current.password)
    const password = state.successorOf(current.password)
    if (password === undefined) return
    const answer = await this.#post('password', basic(current), { password })
    if (answer.status === 204) return state.replacePassword(current, password)

    const isLockedOut = answer.status === 401 && mayRecover
    if (isLockedOut) await this.logIn()
    const latest = state.credentials().password
    if (latest === password) return
    if (isLockedOut) return this.rotate(state, false)
    const wasOvertaken = answer.status === 403 && latest !== current.password
    if (!wasOvertaken) throw refusal(answer, 'The change of password')
    state.forgetSuccessorOf(current.password)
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
    const answer = await this.#post('join', `Bearer ${joinKey}`, { 'user-name': name, password })
    if (state.isJoined || (answer.status === 200 && fieldsOf(answer.body)['user-name'])) return
    // The key of an earlier run that got in may have been revoked or replaced since.
    const refused = refusal(answer, `The join of ${name}`)
    const mayBeKnown = triedBefore && refused.retryAfter === undefined && answer.status !== 404
    if (!mayBeKnown || !(await this.#isKnown({ name, password }))) throw refused
  }

  async #isKnown(credentials: Credentials): Promise<boolean> {
    const answer = await this.#post('session', basic(credentials), {})
    if (tokenIn(answer)) return true
    if ((answer.status === 401 || answer.status === 403) && ownRefusalIn(answer)) return false
    throw refusal(answer, `The login of ${credentials.name}`)
  }

  #wantedName(digits = randomBytes(4).toString('hex')): string {
    const { user, prefix = '' } = this.#settings
    return user ?? `${prefix}${hostname()}-${digits}`
  }

  #askForToken(credentials: Credentials): Promise<Answer> {
    const scope = this.#settings.scopes?.join(' ')
    if (scope === undefined) return this.#post('session', basic(credentials), {})
    const form = new URLSearchParams({ grant_type: 'client_credentials', scope })
    return this.#post('oauth/token', basic(credentials), form)
  }

  #post(path: string, authorization: string, fields: object): Promise<Answer> {
    const isForm = fields instanceof URLSearchParams
    const type = isForm ? 'application/x-www-form-urlencoded' : 'application/json'
    const body = isForm ? String(fields) : JSON.stringify(fields)
    const headers = { authorization, 'content-type': type }
    return this.#server.send({ method: 'POST', path, headers, body })
  }
}
