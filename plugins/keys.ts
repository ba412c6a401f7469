// What join keys and API keys share: how one is made, stored, found to be unusable, and refused.
import { checkText, surrogateProblem } from '../core/api/fields.js'
import { isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { generateApiKey, generateJoinKey, isKeyId } from '../core/joining/key-format.js'
import { fastHash } from '../core/passwords/hashes.js'
import type { KeyRow } from '../entities/key.js'
import type { TrackedRows } from '../store/writes/unit-of-work.js'

/** Each kind's name is the start of its error codes. */
const KINDS = {
  join_key: {
    noun: 'join key',
    generate: generateJoinKey,
    invalid: 'Send a join key as "Authorization: Bearer <key>". This one is not known here.'
  },
  api_key: {
    noun: 'API key',
    generate: generateApiKey,
    invalid: 'The API key is not known here. Check that it is whole, and is for this server.'
  }
}

type KeyKind = keyof typeof KINDS
type KeyFault = 'invalid' | 'expired' | 'revoked'

/** A key's text is shown once. Its row holds only a hash of it. */
export interface NewKey<Row> {
  row: Row
  key: string
}

/** The key works only beside `tiedTo`, which is hashed with it. */
export function newKey<Terms>(
  kind: KeyKind,
  terms: Terms,
  tiedTo = ''
): NewKey<Terms & Pick<KeyRow, 'id' | 'secretHash' | 'revoked'>> {
  const { id, key } = KINDS[kind].generate()
  return { row: { ...terms, id, secretHash: fastHash(key + tiedTo), revoked: false }, key }
}

/** Two keys of the same millisecond may draw the same id. */
export function addKey<Row extends KeyRow>(rows: TrackedRows<Row>, row: Row): void {
  if (rows.get(row.id)) throw new FleetAuthError('overloaded', 'Try again.')
  rows.set(row.id, row)
}

export function noSuchKey(kind: KeyKind): FleetAuthError {
  const hint = 'The id is the part between the underscores.'
  const message = `There is no ${KINDS[kind].noun} with that id. ${hint}`
  return new FleetAuthError(`${kind}_not_found`, message)
}

export function checkKeyId(kind: KeyKind, given: unknown): string {
  const id = checkText('id', given, surrogateProblem)
  if (!isKeyId(id)) throw noSuchKey(kind)
  return id
}

/** Why a key may not be used. The caller must have checked its secret. */
export function faultOf(row: KeyRow | undefined): KeyFault | undefined {
  if (row === undefined) return 'invalid'
  if (row.revoked) return 'revoked'
  return row.expiresAt !== null && row.expiresAt <= isoTime() ? 'expired' : undefined
}

export function keyRefusal(kind: KeyKind, fault: KeyFault): FleetAuthError {
  const { noun, invalid } = KINDS[kind]
  const state = fault === 'expired' ? 'has expired' : 'has been revoked'
  const message =
    fault === 'invalid' ? invalid : `The ${noun} ${state}. Ask an admin for a new one.`
  return new FleetAuthError(`${kind}_${fault}`, message)
}

/** For a write, since the key may have been revoked after its call was let in. */
export function requireUsable(kind: KeyKind, row: KeyRow | undefined): void {
  const fault = faultOf(row)
  if (fault !== undefined) throw keyRefusal(kind, fault)
}
