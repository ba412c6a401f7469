// One call from the browser, which always ends: with an answer, at its deadline, or when asked to.
import { type Answer, type Call, fieldsOf } from '../client/transport.js'
import { FleetAuthError } from '../core/errors.js'
import { spanOf } from './messages.js'

/** The routes sit beside /console/, under whatever prefix that has. */
export const ROOT = new URL('..', location.href)

/** The session's cookie counts only beside this. Cookies ignore ports, so it is named by ours. */
const CONSOLE_HEADER = { 'x-fleet-auth-console': location.port || location.protocol.slice(0, -1) }

const DEADLINE_SECONDS = 30
const BULK_DEADLINE_SECONDS = 600
const BULK_PATH = /^fleet\/|^join-key\/.+\/revoke$/
const MAY_BE_MADE = 'The change may or may not have been made.'
const MAY_STILL_BE_MADE = 'The change may have been made, or may still be.'

const person = new EventTarget()

/** Ends the wait for what a form has sent. The server is not told, and may go on. */
export function stopWaiting(): void {
  person.dispatchEvent(new Event('stop'))
}

async function answerTo({ path, headers, ...request }: Call): Promise<Answer> {
  const reply = await fetch(new URL(path, ROOT), {
    ...request,
    // Or the browser would add a password that it remembers, which no sign-out ends.
    headers: { authorization: '', ...headers, ...CONSOLE_HEADER },
    // Also a proxy's cookie, and a client certificate.
    credentials: 'same-origin',
    // Under the page's no-referrer, a browser may hide the Origin, which tells of plain HTTP.
    referrerPolicy: 'same-origin',
    cache: 'no-store'
  })
  const body = await reply.text()
  return { status: reply.status, headers: Object.fromEntries(reply.headers), body }
}

export async function send(call: Call): Promise<Answer> {
  const isDryRun = fieldsOf(call.body ?? '').dry_run === true
  const isChange = call.method !== 'GET' && !isDryRun && !call.path.startsWith('console/')
  const seconds = isChange && BULK_PATH.test(call.path) ? BULK_DEADLINE_SECONDS : DEADLINE_SECONDS
  const failure = (cause: string, doubt: string): FleetAuthError =>
    new FleetAuthError('store_unavailable', isChange ? `${cause} ${doubt}` : cause)

  const aborter = new AbortController()
  const { signal } = aborter
  const giveUp = (cause: string) => (): void => aborter.abort(failure(cause, MAY_STILL_BE_MADE))
  const timer = setTimeout(
    giveUp(`The server did not answer in ${spanOf(seconds)}.`),
    seconds * 1000
  )
  // A refresh has a signal of its own, and nobody waits for it.
  if (call.signal) call.signal.addEventListener('abort', () => aborter.abort(), { signal })
  else if (!isDryRun) person.addEventListener('stop', giveUp('You stopped waiting.'), { signal })

  const answer = await answerTo({ ...call, signal })
    .catch(() => {
      throw signal.aborted ? signal.reason : failure('The server did not answer.', MAY_BE_MADE)
    })
    .finally(() => {
      clearTimeout(timer)
      // This removes the listeners.
      aborter.abort()
    })

  // A proxy or the database may have given up on a change that then went through.
  const { error = 'store_unavailable', message } = fieldsOf(answer.body)
  if (isChange && answer.status >= 500 && error === 'store_unavailable') {
    throw failure(String(message ?? `The server answered ${answer.status}.`), MAY_BE_MADE)
  }
  return answer
}
