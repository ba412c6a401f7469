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

/** The command that makes a machine join, and prints its name and password. */
export function joinLine({ url, pin, hasCa }: JoinTarget, key: string): string {
  const headers = `-H 'Authorization: Bearer ${key}' -H 'Content-Type: application/json'`
  const request = `-sS -w '\\n' ${headers} -d '{}' ${shellWord(`${url}/join`)}`
  if (pin === undefined) return `curl ${request}`
  if (!hasCa) return `curl -k --pinnedpubkey ${pin} ${request}`
  return `${fetchCaLine(url, pin)} && curl --cacert ca.pem ${request}`
}

export function worksOnlyLocally({ url }: JoinTarget): boolean {
  return LOOPBACK.test(new URL(url).hostname)
}
