// The failures that have an exit code of their own.
import { Failure } from '../server/failure.js'

/** The command line itself is wrong. */
export class UsageError extends Failure {}

/** A user or key that was named does not exist. */
export class NotFound extends Failure {}

/** The reader left before it had what must not be lost. As after any `| head`, nothing is said. */
export class OutputLost extends Failure {}

/** A change that may have been made, in whole or in part. */
export class Unfinished extends Failure {}

/** The server did not answer a call that changes nothing, so it can be repeated. */
export class Unreachable extends Failure {}
