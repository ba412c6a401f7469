// What a checker and a server say to each other. Every later server must answer version 1.

export const CHECKER_VERSION = 1
export const MAX_TOKENS_PER_CALL = 500
/** Under the megabyte that proxies commonly allow. */
export const MAX_CHECKER_BODY_BYTES = 512 * 1024

/** Without `tokens`, it asks for the changes. */
export interface CheckerCall {
  version: typeof CHECKER_VERSION
  cursor?: string | undefined
  tokens?: string[]
}

export interface Dated {
  /** How long before the call arrived the server's own read of the changes began. */
  age_ms: number
}

export interface ChangesReply extends Dated {
  cursor: string
  /** The users that have changed since the call's cursor. Null means "forget all". */
  changed: string[] | null
}

export interface VerdictsReply extends Dated {
  /** Only if this is true will later changes name the users whose verdicts have become wrong. */
  knows_cursor: boolean
  verdicts: Array<Acceptance | Refusal>
}

/** Lifetimes count from the call, so that a checker does not need a correct clock. */
export interface Acceptance {
  user: string
  agent_id?: string | undefined
  group?: string | undefined
  scope?: string | undefined
  token_id: string
  /** In seconds since 1970, and only to be shown. */
  expires: number
  holds_ms: number
  /** The error code to give once `holds_ms` has passed. */
  ends_as: string
  /** If the token is still in use by then, asking again updates its user's last seen time. */
  ask_again_ms: number
}

export interface Refusal {
  error: string
  message: string
  holds_ms: number
}
