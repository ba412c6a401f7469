import { hasUnseen } from '../../core/text/look-alikes.js'
import { mayBeDigest } from './foreign-secrets.js'
import type { Newcomer } from './row.js'

const MAX_LINES_NAMED = 20

/** What an earlier, wrong decoding leaves: "Ã¼" for "ü", or the replacement character. */
const GARBLED = /[ÂÃ][\xa0-\xbf]|ÃŸ|â€|\ufffd/
const LIST_SEPARATOR = /[,;]/

/** What is imported as it is, although it is probably not what was meant. */
export function warningsOf(
  newcomers: Newcomer[],
  clearPasswords: boolean,
  withAccess: boolean
): string[] {
  const warn = (applies: (newcomer: Newcomer) => boolean, warning: string): string[] => {
    const found = newcomers.filter(applies)
    return found.length === 0 ? [] : [`Warning, ${linesNamed(found)}: ${warning}`]
  }
  const hardToType = 'has a no-break space or an invisible character, which nobody would type.'
  return [
    ...warn(({ user }) => hasUnseen(user.name), `the user name ${hardToType}`),
    ...warn(
      ({ user }) => hasUnseen(user.groupName ?? ''),
      'the group has a stray space, a no-break space or an invisible character, ' +
        'so a ban of the group that it looks like will miss this user.'
    ),
    ...warn(
      ({ password = '' }) => hasUnseen(password.replaceAll(' ', '_')),
      `the password ${hardToType}`
    ),
    ...warn(
      ({ user, password = '' }) => GARBLED.test(user.name) || GARBLED.test(password),
      'the user name or password looks garbled by a wrong encoding.'
    ),
    ...warn(
      ({ password = '' }) => !clearPasswords && mayBeDigest(password),
      'the password has the shape of a digest, such as MD5 or SHA-256, and is taken as clear. ' +
        'If it is a hash, the real password will not work, ' +
        'and anyone who has the hash can log in. --clear-passwords says that it is none.'
    ),
    ...warn(
      ({ user }) => withAccess && LIST_SEPARATOR.test(user.scopes ?? ''),
      'a scope has a comma or a semicolon, and is taken as one scope. Spaces separate scopes.'
    )
  ]
}

function linesNamed(newcomers: Newcomer[]): string {
  const named = newcomers
    .slice(0, MAX_LINES_NAMED)
    .map(({ line }) => `line ${line}`)
    .join(', ')
  const more = newcomers.length - MAX_LINES_NAMED
  return more > 0 ? `${named} and ${more} more` : named
}
