// The global fetch, with a token.
type FetchInput = string | URL | Request

interface Tokens {
  token: () => Promise<string>
  discard: (token: string) => void
}

/** A stream can be read only once, and a Request's own body is one. */
function canRepeat(input: FetchInput, init: RequestInit): boolean {
  const body = init.body ?? (input instanceof Request ? input.body : null)
  return !(Symbol.asyncIterator in Object(body))
}

/** The caller stops waiting, and the login goes on for the others. */
function unlessAborted(token: Promise<string>, signal?: AbortSignal | null): Promise<string> {
  if (!signal) return token
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    signal.addEventListener('abort', abort)
    token.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort))
    if (signal.aborted) abort()
  })
}

export async function fetchWithToken(
  tokens: Tokens,
  input: FetchInput,
  init: RequestInit
): Promise<Response> {
  const request = input instanceof Request ? input : undefined
  const signal = init.signal ?? request?.signal
  function send(token: string): Promise<Response> {
    const headers = new Headers(init.headers ?? request?.headers)
    headers.set('authorization', `Bearer ${token}`)
    return fetch(input, { ...init, headers })
  }

  const token = await unlessAborted(tokens.token(), signal)
  const response = await send(token)
  if (response.status !== 401) return response
  tokens.discard(token)
  if (!canRepeat(input, init)) return response
  const next = await unlessAborted(tokens.token(), signal).catch(() => token)
  signal?.throwIfAborted()
  if (next === token) return response
  await response.body?.cancel().catch(() => {})
  return send(next)
}
