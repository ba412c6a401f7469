// A trust's name, and its id: `trust:NAME`, by which its users and its change rows name it.
import type { Rule } from '../api/fields.js'

const TRUST_NAME = /^(?!\.\.?$)[\w.-]{1,40}$/
const ID_PREFIX = 'trust:'

export const trustNameProblem: Rule = (name) =>
  TRUST_NAME.test(name)
    ? undefined
    : 'must have 1 to 40 letters, digits, dots, hyphens and underscores, and not be "." or ".."'

export function trustIdOf(name: string): string {
  return ID_PREFIX + name
}

/** Undefined for what is no trust's id, such as a join key's. */
export function trustNameIn(id: string | null | undefined): string | undefined {
  const name = id?.startsWith(ID_PREFIX) ? id.slice(ID_PREFIX.length) : ''
  return TRUST_NAME.test(name) ? name : undefined
}
