// A new identity for a machine that has one. The new one joins in a subfolder, as any machine does,
// and the old one serves until that has worked. A run that was cut short is finished by the next.
import { chownSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs'
import { ifPossible } from '../failures.js'
import { State } from './state.js'

const SUBFOLDER = 'joining-again'
/** `credentials` is the last, as that write changes who the machine is. */
const TAKEN_OVER = ['ca.pem', 'url', 'joined-with', 'credentials']
const OF_THE_OLD_USER = /^(name|(next-|recent-)?password.*|(shared|join-sh)-token)$/

function subfolderOf(state: State, name: string): State {
  const path = state.pathOf(name)
  // The first write says what is wrong, if this fails.
  ifPossible(() => {
    const { uid, gid } = statSync(state.path)
    mkdirSync(path, { mode: 0o700 })
    chownSync(path, uid, gid)
  })
  return new State(path)
}

function copy(name: string, from: State, to: State): void {
  const text = from.read(name)
  if (text === undefined) to.remove(name)
  else to.write(name, text, name === 'ca.pem' ? 0o644 : undefined)
}

function removeSubfolder(state: State): void {
  ifPossible(() => rmSync(state.pathOf(SUBFOLDER), { recursive: true }))
}

export function hasBegunAgain(state: State): boolean {
  return state.read(`${SUBFOLDER}/credentials`) !== undefined
}

/** The folder in which to join the server at `url`. */
export function beginAgain(state: State, url: string): State {
  // A password that one server has seen is not for another.
  if ((state.read(`${SUBFOLDER}/url`) ?? url) !== url) removeSubfolder(state)
  const next = subfolderOf(state, SUBFOLDER)
  // The server is asked again, as the earlier run may be long ago.
  next.remove('joined')
  const isSameServer = (state.read('url')?.trim() ?? url) === url
  if (isSameServer && next.read('ca.pem') === undefined) copy('ca.pem', state, next)
  return next
}

/** Returns the folder that has the old identity. It is copied first, so no crash loses it. */
export function replaceIdentity(state: State, next: State): string {
  // It throws if a run at the same time has taken the subfolder away.
  next.credentials()
  const time = new Date().toISOString().replace(/[-:]/g, '')
  const replaced = subfolderOf(state, `replaced-${time}`)
  const ofOldUser = readdirSync(state.path).filter((name) => OF_THE_OLD_USER.test(name))
  for (const name of [...TAKEN_OVER, ...ofOldUser, 'joined']) copy(name, state, replaced)

  // Other programs read `name` and `password`, which keep their mode by being replaced.
  for (const name of ofOldUser) if (name !== 'name' && name !== 'password') state.remove(name)
  for (const name of TAKEN_OVER) copy(name, next, state)
  state.writeCopies()
  removeSubfolder(state)
  return replaced.path
}
