// Notices a clone in the statement that stores a login, so that replicas need no lock and no read.
//
// A last seen row `s` has its user's latest instance, with the times of its first and last login.
// It also has a list of the instances that were replaced, and the last login of any of them. The
// row `excluded` brings an instance with its two times. Replicas store in any order, so the times
// decide: the logins of two boots follow one another, and those of two copies take turns.
import { HASH_LENGTH } from '../../core/users/agent-headers.js'

/** How long a clone is shown after it was last noticed. */
export const CLONED_FOR_MS = 24 * 3600_000

const MAX_REPLACED = 8
const ENTRY_LENGTH = HASH_LENGTH + 1

const choose = (condition: string, yes: string, no: string): string =>
  `case when ${condition} then ${yes} else ${no} end`
const later = (one: string, other: string): string => choose(`${one} > ${other}`, one, other)
const earlier = (one: string, other: string): string => choose(`${one} < ${other}`, one, other)

// Both are null, and so count as false, unless both rows have an instance.
const IS_SAME = 'excluded.instance = s.instance'
const IS_OTHER = 'excluded.instance <> s.instance'
const IS_LATER = 'excluded.instance_at > s.instance_at'
const LAST_LOGIN = later('excluded.instance_at', 's.instance_at')

const OVERLAPS = 'excluded.instance_since < s.instance_at'
const WAS_REPLACED = "s.replaced_instances like '%' || excluded.instance || '%'"
const TAKES_TURNS = `(${IS_SAME} and excluded.instance_since < s.replaced_at)
  or (${IS_OTHER} and excluded.instance_at > s.instance_since and (${OVERLAPS} or ${WAS_REPLACED}))`

const ofLatest = (column: string): string => choose(IS_LATER, `excluded.${column}`, `s.${column}`)
const ofReplaced = (column: string): string => choose(IS_LATER, `s.${column}`, `excluded.${column}`)

/**
 * The assignments for an upsert. A full list keeps its first entries and only changes its last, or
 * each of many copies would be pushed out before it came back. It starts anew once it is a day old.
 */
export function noticingClones(dayAgo: string): string {
  const startsAnew = `(s.replaced_instances = '' or (s.replaced_since < '${dayAgo}'
    and length(s.replaced_instances) = ${MAX_REPLACED * ENTRY_LENGTH}))`
  const allButLast = `substr(s.replaced_instances, 1, ${(MAX_REPLACED - 1) * ENTRY_LENGTH})`
  const list = `${choose(startsAnew, "''", allButLast)} || ${ofReplaced('instance')} || ' '`
  const firstLogin = earlier('excluded.instance_since', 's.instance_since')
  const replacedAt = later(ofReplaced('instance_at'), 's.replaced_at')
  return [
    `cloned_at = ${choose(TAKES_TURNS, LAST_LOGIN, 's.cloned_at')}`,
    `instance = ${ofLatest('instance')}`,
    `instance_at = ${LAST_LOGIN}`,
    `instance_since = ${choose(IS_SAME, firstLogin, ofLatest('instance_since'))}`,
    `replaced_instances = ${choose(IS_OTHER, list, 's.replaced_instances')}`,
    `replaced_since = ${choose(`${IS_OTHER} and ${startsAnew}`, LAST_LOGIN, 's.replaced_since')}`,
    `replaced_at = ${choose(IS_OTHER, replacedAt, 's.replaced_at')}`
  ].join()
}
