// A TCP connection to whichever address of a name answers first, as in RFC 8305. Node gives up on
// each address when it tries the next, so on a slow link only the last one could ever answer.
import { ADDRCONFIG, lookup, type LookupAddress } from 'node:dns'
import { connect, type Socket } from 'node:net'

const HEAD_START_MS = 250

/** IPv6 and IPv4 take turns, since all addresses of one family often fail together. */
function interleaved(found: LookupAddress[]): string[] {
  const turnOf = (entry: LookupAddress): number =>
    found.filter(({ family }) => family === entry.family).indexOf(entry)
  return found.toSorted((a, b) => turnOf(a) - turnOf(b)).map(({ address }) => address)
}

export function connectToAny(host: string, port: number, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const attempts = new Set<Socket>()
    let untried: string[] = []
    let timer: NodeJS.Timeout | undefined

    function endAttempts(): void {
      clearTimeout(timer)
      signal.removeEventListener('abort', giveUp)
      for (const attempt of attempts) attempt.destroy()
    }
    function giveUp(error: unknown): void {
      endAttempts()
      reject(signal.reason ?? error)
    }
    function tryNext(): void {
      clearTimeout(timer)
      const address = untried.shift()
      if (address === undefined) return
      const attempt = connect({ host: address, port })
      attempts.add(attempt)
      timer = setTimeout(tryNext, HEAD_START_MS)
      attempt.on('error', (error) => {
        if (!attempts.delete(attempt)) return
        if (attempts.size + untried.length === 0) giveUp(error)
        else tryNext()
      })
      attempt.once('connect', () => {
        attempts.delete(attempt)
        endAttempts()
        resolve(attempt)
      })
    }

    signal.throwIfAborted()
    signal.addEventListener('abort', giveUp)
    lookup(host, { all: true, hints: ADDRCONFIG }, (error, found) => {
      if (error || signal.aborted) return giveUp(error)
      untried = interleaved(found)
      tryNext()
    })
  })
}
