// The example agent's name and password. The files are those of join.sh, so either may make them.
import { randomBytes } from 'node:crypto'
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'

const { AGENT_USER, AGENT_PASSWORD, AGENT_PREFIX = '', STATE_DIR = 'data/agent' } = process.env

const CREDENTIALS_FILE = join(STATE_DIR, 'credentials')
const JOINED_FILE = join(STATE_DIR, 'joined')

const randomHex = (bytes: number): string => randomBytes(bytes).toString('hex')

/** They are on the disk before the server hears of them, so a lost reply loses nothing. */
function saveNewCredentials(): void {
  const user = AGENT_USER ?? `${AGENT_PREFIX}${hostname()}-${randomHex(4)}`
  const draft = `${CREDENTIALS_FILE}.${randomHex(8)}`
  mkdirSync(STATE_DIR, { recursive: true, mode: 0o700 })
  rmSync(JOINED_FILE, { force: true })
  writeFileSync(draft, `${user}:fa${randomHex(20)}\n`, { mode: 0o600, flush: true })
  try {
    // A link never replaces a file, so two starts at once use the same credentials.
    linkSync(draft, CREDENTIALS_FILE)
  } catch (error) {
    if (!existsSync(CREDENTIALS_FILE)) throw error
  } finally {
    rmSync(draft)
  }
}

export function loadCredentials(): { user: string; password: string } {
  if (AGENT_PASSWORD) return { user: AGENT_USER ?? '', password: AGENT_PASSWORD }
  if (!existsSync(CREDENTIALS_FILE)) saveNewCredentials()
  const [user = '', ...rest] = readFileSync(CREDENTIALS_FILE, 'utf8').trimEnd().split(':')
  return { user, password: rest.join(':') }
}

export function mustJoin(): boolean {
  return !AGENT_PASSWORD && !existsSync(JOINED_FILE)
}

/** From then on the key is never used, so an agent that is banned or deleted stays out. */
export function markJoined(): void {
  writeFileSync(JOINED_FILE, '')
}
