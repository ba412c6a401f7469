// What a restore says that it will do.
import { counted, describeSample } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import type { Differences, Kept } from '../../store/restore/index.js'
import type { Lost } from '../../store/restore/lost.js'
import type { UserDifference } from '../../store/restore/users.js'
import type { Backup } from './backup.js'
import type { FilePlan } from './files.js'

const USERS: Record<UserDifference, [what: string, hint: string]> = {
  comeBack: ['Back from deletion', 'Delete again any that were meant to go.'],
  comeBackBanned: ['Back from deletion, and banned', 'They stay out until you unban them.'],
  bannedAgain: ['Banned again, as in the backup', 'Lift those bans with "fleet-auth user unban".'],
  lost: ['Lost, as they joined after the backup', 'Each must join again, with a new join key.'],
  olderPassword: [
    'Back to an older password',
    'The Node agent tries its recent passwords by itself. For any other machine, and for a ' +
      'password that had leaked, run "fleet-auth user password NAME".'
  ]
}
const FORGOTTEN_BAN = ['Banned and deleted, and now back', 'Check that each is banned.'] as const

const LOST: Record<keyof Lost, [noun: string, hint: string]> = {
  trusts: [
    'trust',
    'Their users go too, unless banned. Repeat "fleet-auth trust put", and logins make them again.'
  ],
  apiKeys: ['API key', 'Make new ones with "fleet-auth api-key create", and hand them out.'],
  joinKeys: ['join key', 'Make new ones with "fleet-auth key create", and hand them out.']
}
const MOST_NAMED = 20

export function describeLost(lost: Lost): string[] {
  return Object.entries(LOST).flatMap(([kind, [noun, hint]]) => {
    const names = lost[kind as keyof Lost]
    if (names.length === 0) return []
    const sample = describeSample(names.slice(0, MOST_NAMED), names.length)
    return [
      `Lost, as made after the backup: ${counted(names.length, noun)} (${sample}).`,
      `  ${hint}`
    ]
  })
}

export function describeUsers(differences: Differences, forgetsBans: boolean): string[] {
  return Object.entries(USERS).flatMap(([kind, [what, hint]]) => {
    const { count, names } = differences[kind as UserDifference]
    if (count === 0) return []
    if (forgetsBans && kind === 'comeBackBanned') [what, hint] = FORGOTTEN_BAN
    const sample = describeSample(
      names.map((name) => visibleText(name)),
      count
    )
    return [`${what}: ${counted(count, 'user')} (${sample}).`, `  ${hint}`]
  })
}

export function describeKept(kept: Kept): string {
  return [
    counted(kept.bans, 'ban'),
    counted(kept.bannedTokens, 'banned token'),
    counted(kept.joinKeys, 'revoked join key'),
    counted(kept.apiKeys, 'revoked API key'),
    ...(kept.trusts > 0 ? [counted(kept.trusts, 'changed or deleted trust')] : []),
    `and the ended tokens of ${counted(kept.endedTokens, 'user')}`
  ].join(', ')
}

export function describeFiles({ taken, differing }: FilePlan, { gaps }: Backup): string[] {
  const lines = [
    taken.size > 0
      ? `From the backup come: ${[...taken.keys()].join(', ')}. Other files stay.`
      : 'The signing keys, admins, certificates and settings stay as they are.'
  ]
  if (differing.length > 0) {
    lines.push(`These differ from the backup's, and stay: ${differing.join(', ')}.`)
    lines.push("  --all takes the backup's, except for a setting of the environment.")
  }
  return taken.size > 0 ? [...lines, ...gaps] : lines
}
