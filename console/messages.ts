// Errors in a person's words. The routes word theirs for programmers.
import { FleetAuthError } from '../core/errors.js'
import { counted } from '../core/text/display.js'

const WAIT_ADVICE = 'Wait as long as Retry-After says.'
/** A refusal of a field begins with its name, as in `ttl`, `set.group` or `scopes[2]`. */
const FIELD_NAME = /^(?:\w+\.)?([\w-]+)\S*/

export function spanOf(seconds: number, round = Math.floor): string {
  if (seconds < 120) return counted(round(seconds), 'second')
  if (seconds < 7200) return counted(round(seconds / 60), 'minute')
  return counted(round(seconds / 3600), 'hour')
}

function labelOf(name: string, form: HTMLFormElement): string | undefined {
  const field = form.querySelector(`[name="${name}"]`)?.closest('.field')
  return field?.querySelector('legend, label')?.firstChild?.textContent ?? undefined
}

/** Given the form that was sent, it calls a field by its label there. */
export function messageOf(error: unknown, form?: HTMLFormElement): string {
  if (!(error instanceof Error)) return String(error)
  if (!(error instanceof FleetAuthError)) return error.message
  const { code, message, retryAfter = 1 } = error
  if (code === 'invalid_field' && form) {
    return message.replace(FIELD_NAME, (whole, name: string) => {
      const label = labelOf(name, form)
      return label ? `“${label}”` : whole
    })
  }
  return message.replace(WAIT_ADVICE, `Try again in ${spanOf(retryAfter, Math.ceil)}.`)
}
