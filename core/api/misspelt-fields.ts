// Which unknown fields of a request must not be ignored, as the sender meant something by them.
import { isWithinOneSlip } from '../text/typos.js'
import { isRecord } from './fields.js'

const SEPARATORS = /[-_. [\]]/g
const SAYS_NO = /^(false|no|off|0)$/i

/** Other words for a field, by its gist. */
const OTHER_WORDS = new Map([
  ['user', ['username']],
  ['username', ['user']],
  ['active', ['isactive', 'enabled', 'disabled', 'banned']],
  ['group', ['groupname']],
  ['password', ['newpassword', 'passwordhash', 'newpasswordhash']],
  ['dryrun', ['dry', 'isdryrun', 'validateonly', 'checkmode', 'whatif', 'simulate', 'noop']]
])

function gistOf(key: string): string {
  return key.toLowerCase().replace(SEPARATORS, '')
}

/** True for the field in any letter case or separators, one slip away, or by another word. */
export function isMeantAs(key: string, field: string): boolean {
  const [typed, wanted] = [gistOf(key), gistOf(field)]
  return isWithinOneSlip(typed, wanted) || (OTHER_WORDS.get(wanted) ?? []).includes(typed)
}

/** Only a plain no is no request: `?dry_run` has no value at all. */
export function asksForDryRun([key, value]: [string | undefined, unknown]): boolean {
  if (isMeantAs(key ?? '', 'dry_run')) return typeof value === 'object' || !SAYS_NO.test(`${value}`)
  return isRecord(value) && Object.entries(value).some(asksForDryRun)
}
