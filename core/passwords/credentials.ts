// What a login compares: the name and password as sent, and an account's hashes.
/** One password of an account. */
export interface Secret {
  hash: string
  /** Generated, so a limit on guesses would only let a stranger lock its owner out. */
  unguessable: boolean
  /** When the old password of a rotation stops working, in milliseconds since 1970. */
  until?: number
}

/** A user or an admin. */
export interface Account {
  name: string
  active: boolean
  secrets: Secret[]
}

/** What logins need to know of a user. */
export interface CachedCredentials extends Account {
  agentId: string | undefined
  group: string | undefined
  /** Separated by spaces. */
  scope: string | undefined
  /** Tells this user from an earlier one of its name. */
  arrivedAt: string
  /** The current password and, in a rotation, the old one. Each has its tokens' token version. */
  secrets: Array<Secret & { tokenVersion: string }>
}

export interface Attempt {
  /** In NFC. */
  password: string
  /** As sent, which is what an imported hash was made from. */
  passwordBytes: () => Buffer
}

export interface Credentials extends Attempt {
  /** In NFC. */
  name: string
}

export function credentialsFrom(
  name: string,
  password: string,
  encoding: BufferEncoding = 'utf8'
): Credentials {
  return {
    name: name.normalize(),
    password: password.normalize(),
    passwordBytes: () => Buffer.from(password, encoding)
  }
}

export function isInForce({ until }: Secret): boolean {
  return until === undefined || Date.now() < until
}
