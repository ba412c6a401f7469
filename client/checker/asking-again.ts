// Asking again about a token in use keeps its user's last seen time. A large fleet's tokens fall
// due one by one, so a checker with `maxLag` gathers them, and makes one call every few seconds.
import { MAX_TOKENS_PER_CALL } from '../../core/api/checker.js'

const GATHER_MS = 3000
/** A token that finds no room falls due again in a minute. */
const MAX_GATHERED = 50_000

export function gathered(ask: (token: string) => void): (token: string) => void {
  const due = new Set<string>()

  function askSome(): void {
    for (const token of [...due].slice(0, MAX_TOKENS_PER_CALL)) {
      due.delete(token)
      ask(token)
    }
    if (due.size > 0) setTimeout(askSome, GATHER_MS).unref()
  }

  return (token) => {
    if (due.size === 0) setTimeout(askSome, GATHER_MS).unref()
    if (due.size < MAX_GATHERED) due.add(token)
  }
}
