// The server's signals, and the time limits of a stop. A signal that comes during the start is kept
// until the server can act on it.

/** With the time that requests get to finish, these keep a stop within ten seconds. */
const LAST_OUTPUT_MS = 2000
const EXIT_DEADLINE_MS = 9500

export interface Signals {
  /** Resolves with the first SIGTERM or SIGINT. From then on the process has ten seconds left. */
  stopped: Promise<NodeJS.Signals>
  /** Calls the listener for each SIGHUP, and at once if one has come already. */
  onHangUp: (listener: () => void) => void
}

let signals: Signals | undefined

/**
 * Call this as early as possible. With no listener, a signal ends the process at once, or is
 * dropped if this is process 1, as in a container. Later calls give the same object.
 */
export function catchSignals(): Signals {
  return (signals ??= listen())
}

function listen(): Signals {
  let hasHungUp = false
  process.on('SIGHUP', () => (hasHungUp = true))
  // These listeners stay, because npm passes a terminal's Ctrl-C on a second time.
  const stopped = new Promise<NodeJS.Signals>((resolve) => {
    process.on('SIGTERM', resolve).on('SIGINT', resolve)
  })
  stopped.then(limitStop)
  return {
    stopped,
    onHangUp(listener) {
      process.on('SIGHUP', listener)
      if (hasHungUp) listener()
    }
  }
}

/** For a stop that has just begun. */
export function limitStop(): void {
  setTimeout(() => process.exit(1), EXIT_DEADLINE_MS).unref()
}

/** For when all is closed. Output that nobody reads would keep the process alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), LAST_OUTPUT_MS).unref()
}
