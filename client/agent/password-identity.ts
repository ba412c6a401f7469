// An identity that is a name and a password. This file logs in with them and changes the password.
// A reply can be lost and a process can die at any step, so each new password is saved in the state
// folder before the server hears of it, and every step can be repeated. After a refusal, a login
// tries the other saved passwords, and adopts the one that the server holds.
//
// Several processes may share the folder, and there is no lock, so none waits for another. The
// first to create a file wins, and the others go on with its contents. A method blocks only for the
// disk and for its calls to the server. A caller must await `join()` before it logs in or rotates,
// and must itself try again after an outage. It must not keep `credentials`, which another process
// may change.
import { ifPossible } from '../failures.js'
import { ownRefusalIn } from '../refusals.js'
import type { Answer } from '../transport.js'
import { refusal } from './errors.js'
import { type Identity, type Login, loginIn } from './identity.js'
import { Joining } from './joining.js'
import type { CheckedAgentOptions } from './options.js'
import type { Server } from './server.js'
import { basic, type Credentials, type State } from './state.js'

/** The server's limit on guesses hides the 401, but lets a right generated password through. */
function isWrongPassword(answer: Answer): boolean {
  return answer.status === 401 || ownRefusalIn(answer)?.code === 'too_many_attempts'
}

export class PasswordIdentity implements Identity {
  readonly #settings: CheckedAgentOptions
  readonly #state: State | undefined
  readonly #server: Server
  readonly #joining: Joining | undefined

  constructor(settings: CheckedAgentOptions, state: State | undefined, server: Server) {
    this.#settings = settings
    this.#state = state
    this.#server = server
    this.#joining = state && new Joining(settings, state, server)
  }

  /** Read each time, as another process may have changed them. */
  get credentials(): Credentials {
    const { user = '', password = '' } = this.#settings
    return this.#state?.credentials() ?? { name: user, password }
  }

  async join(): Promise<void> {
    await this.#joining?.join()
  }

  /** After a refusal it tries the other passwords that it knows, and adopts the one that works. */
  async logIn(): Promise<Login> {
    const state = this.#state
    const current = this.credentials
    let answer = await this.#askForToken(current)
    const others = isWrongPassword(answer) ? state?.alternativesTo(current.password) : undefined
    for (const password of others ?? []) {
      const next = await this.#askForToken({ ...current, password })
      if (isWrongPassword(next)) continue
      answer = next
      if (!loginIn(answer)) break
      // A ban may have just been lifted, and during a password grace the old one then works too.
      const again = await this.#askForToken(current).catch(() => undefined)
      if (again && loginIn(again)) answer = again
      else ifPossible(() => state?.replacePassword(current, password))
      break
    }
    const login = loginIn(answer)
    if (login === undefined) throw refusal(answer, `The login of ${current.name}`)
    // The first join.sh wrote no copies.
    ifPossible(() => state?.writeCopies())
    return login
  }

  /** Finishes the rotation that is under way, in whichever process it began, or makes one. */
  async rotate(state: State, mayRecover = true): Promise<void> {
    const current = state.credentials()
    if (!state.successorOf(current.password)) state.saveSuccessorOf(current.password)
    const password = state.successorOf(current.password)
    if (password === undefined) return
    const answer = await this.#server.post('password', basic(current), { password })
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

  #askForToken(credentials: Credentials): Promise<Answer> {
    const scope = this.#settings.scopes?.join(' ')
    if (scope === undefined) return this.#server.post('session', basic(credentials), {})
    const form = new URLSearchParams({ grant_type: 'client_credentials', scope })
    return this.#server.post('oauth/token', basic(credentials), form)
  }
}
