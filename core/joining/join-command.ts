// The shell commands that make a machine join, as the commands and the console show them.
/** How a machine finds the server, and knows it. */
export interface JoinTarget {
  /** With no final slash. */
  url: string
  /** Of a certificate that no machine trusts yet. */
  pin?: string | undefined
  /** Whether /ca.pem has the CA behind that certificate. */
  hasCa?: boolean
  /** Whether it serves /agent.mjs and /join.sh, which an embedding host does not. */
  hasPrograms?: boolean
}

interface NewKey {
  key: string
  prefix?: string | null
  user?: string | null
}

export const LOOPBACK = /^(localhost|127\.[\d.]+|\[?::1\]?)$/i
const NEEDS_NO_QUOTES = /^[\w.:/-]+$/

export function shellWord(text: string): string {
  return NEEDS_NO_QUOTES.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}

export function fetchCaLine(url: string, pin: string): string {
  return `curl -k --pinnedpubkey ${pin} -fsS -o ca.pem ${shellWord(`${url}/ca.pem`)}`
}

/**
 * Prints the reply, and fails unless it has a password. curl's -f hides a refusal's message, and
 * --fail-with-body needs curl 7.76. The subshell keeps the password out of the user's shell.
 */
function failingIfRefused(curl: string): string {
  const check = `case $r in *'"password":"'*) ;; *) false ;; esac`
  return `(r=$(${curl}) && printf '%s\\n' "$r" && ${check})`
}

/** The command that makes a machine join, and prints its name and password. */
export function joinLine({ url, pin, hasCa }: JoinTarget, key: string): string {
  const headers = `-H 'Authorization: Bearer ${key}' -H 'Content-Type: application/json'`
  const request = `-sS ${headers} -d '{}' ${shellWord(`${url}/join`)}`
  if (pin === undefined) return failingIfRefused(`curl ${request}`)
  if (!hasCa) return failingIfRefused(`curl -k --pinnedpubkey ${pin} ${request}`)
  return `${fetchCaLine(url, pin)} && ${failingIfRefused(`curl --cacert ca.pem ${request}`)}`
}

/** Downloads to a file, so that half a program never runs. -f alone would pass a redirect. */
function fetchProgram({ url, pin }: JoinTarget, file: string): string {
  const trust = pin === undefined ? '' : ` -k --pinnedpubkey ${pin}`
  return `curl -q${trust} -fsSL --max-redirs 0 -o ${file} ${shellWord(`${url}/${file}`)}`
}

/** The lines for a machine where nobody attends, by their labels. None where they cannot work. */
export function unattendedLines(target: JoinTarget, made: NewKey): Record<string, string> {
  const { url, pin, hasCa, hasPrograms } = target
  const canBeTrusted = url.startsWith('https://') && (pin === undefined || hasCa)
  if (!hasPrograms || !canBeTrusted) return {}

  // As variables, since every account may read a process's arguments.
  const variables = Object.entries({
    SERVER_URL: url,
    PIN: pin,
    AGENT_USER: made.user,
    AGENT_PREFIX: made.prefix,
    STATE_DIR: 'fleet-agent',
    JOIN_KEY: made.key
  })
    .flatMap(([name, value]) => (value ? `${name}=${shellWord(value)}` : []))
    .join(' ')
  const line = (file: string, command: string): string =>
    `${fetchProgram(target, file)} && ${variables} ${command}`
  return {
    'With Node: join, and keep fleet-agent/token fresh': line('agent.mjs', 'node agent.mjs run'),
    'With only curl: join, and save fleet-agent/credentials': line('join.sh', 'sh join.sh')
  }
}

export function worksOnlyLocally({ url }: JoinTarget): boolean {
  return LOOPBACK.test(new URL(url).hostname)
}
