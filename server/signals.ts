// The server's signals. One that comes during the start is kept until the server can act on it.
import { limitStop } from './exit.js'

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
  // These stay in place, because npm passes a terminal's Ctrl-C on a second time.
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
