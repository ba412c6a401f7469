/** With the time that requests get to finish, these keep a stop within ten seconds. */
const LAST_OUTPUT_MS = 2000
const EXIT_DEADLINE_MS = 9500

/** For a stop that has just begun. */
export function limitStop(): void {
  setTimeout(() => process.exit(1), EXIT_DEADLINE_MS).unref()
}

/** For when all is closed. Output that nobody reads would keep the process alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), LAST_OUTPUT_MS).unref()
}
