// The shell command that makes a machine join, as the commands and the console show it.
/** How a machine finds the server, and knows it. */
export interface JoinTarget {
  /** With no final slash. */
  url: string
  /** Of a certificate that no machine trusts yet. */
  pin?: string | undefined
  /** Whether /ca.pem has the CA behind that certificate. */
  hasCa?: boolean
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

export function worksOnlyLocally({ url }: JoinTarget): boolean {
  return LOOPBACK.test(new URL(url).hostname)
}
