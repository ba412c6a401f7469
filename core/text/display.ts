// Words that the commands and the console share.
import type { ApiKeyReply, JoinKeyReply, UserReply } from '../api/replies.js'

const UNITS: Array<[name: string, ms: number]> = [
  ['d', 24 * 3600_000],
  ['h', 3600_000],
  ['min', 60_000]
]
const NUMBERS = new Intl.NumberFormat('en')

export function grouped(count: number): string {
  return NUMBERS.format(count)
}

export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`
}

/** A user's creation time is in UTC, but does not say so. */
export function timeIn(text: string): Date {
  return new Date(text.endsWith('Z') ? text : `${text}Z`)
}

/** Such as "3 h ago" or "in 7 d". */
export function relativeTime(text: string, now = Date.now()): string {
  const ahead = timeIn(text).getTime() - now
  const distance = Math.abs(ahead)
  const [unit, ms] = UNITS.find(([, length]) => distance >= length) ?? []
  if (ms === undefined) return 'just now'
  // A key that was made for 7 days a moment ago has 7 left, not 6.
  return ahead > 0
    ? `in ${Math.round(distance / ms)} ${unit}`
    : `${Math.floor(distance / ms)} ${unit} ago`
}

/** Such as "90 min", in the largest unit that is exact. */
export function durationText(seconds: number | null | undefined): string | null {
  if (!seconds) return null
  const [unit, ms] = UNITS.find(([, length]) => (seconds * 1000) % length === 0) ?? ['s', 1000]
  return `${(seconds * 1000) / ms} ${unit}`
}

export function stateOfUser(user: UserReply): 'banned' | 'refused' | 'active' {
  if (!user.active) return 'banned'
  return user.last_refusal === null ? 'active' : 'refused'
}

export function stateOfKey(
  key: JoinKeyReply | ApiKeyReply
): 'revoked' | 'used up' | 'expired' | 'usable' {
  if (key.revoked) return 'revoked'
  if ('uses' in key && key.used >= key.uses) return 'used up'
  return key.expires_at !== null && Date.parse(key.expires_at) <= Date.now() ? 'expired' : 'usable'
}

/** What can be wrong with a group, or with the whole fleet. The worst is first. */
export const TROUBLES = ['all silent', 'mostly silent', 'all banned', 'mostly banned'] as const

export function troubleOf(counts: {
  users: number
  banned: number
  silent?: number
}): (typeof TROUBLES)[number] | undefined {
  const { users, banned, silent = 0 } = counts
  const active = users - banned
  if (active === 0) return 'all banned'
  if (silent === active) return 'all silent'
  if (silent > active / 2) return 'mostly silent'
  return banned > active ? 'mostly banned' : undefined
}

/** Such as "wrong password, from 192.0.2.1, 3 h ago". */
export function describeRefusal({ reason, address, at }: UserReply['last_refusal'] & {}): string {
  return `${reason.replaceAll('_', ' ')}, from ${address}, ${relativeTime(at)}`
}

/** The first names of a selection, and how many more there are. */
export function describeSample(sample: string[], matched: number): string {
  const rest = matched - sample.length
  return sample.join(', ') + (rest > 0 ? `, and ${grouped(rest)} more` : '')
}

// These two warn of input that is valid, but seldom what was meant.

export function scopesWarning(text = ''): string | undefined {
  if (!text.includes(',')) return undefined
  return 'A comma is part of a scope, and does not separate two. Only a space does.'
}

export function prefixWarning(text = ''): string | undefined {
  if (!/[*?%]/.test(text)) return undefined
  return 'A prefix is plain text, and *, ? and % are no wildcards. Give only the start of the name.'
}
