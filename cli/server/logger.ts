import { isatty } from 'node:tty'
import { type DestinationStream, type Logger, pino } from 'pino'

/** Readable on a terminal, and JSON otherwise. An option of the plugin is named as its setting. */
export async function createLogger(
  level: string,
  settingBehind: (option: string) => string
): Promise<Logger> {
  const destination = isatty(1)
    ? (await import('pino-pretty')).build({
        sync: true,
        singleLine: true,
        ignore: 'pid,hostname',
        translateTime: 'SYS:HH:MM:ss'
      })
    : pino.destination({ sync: true, maxLength: 16 << 20 })
  // A full disk under the log must not stop logins.
  destination.on('error', () => {})
  return pino({ level, serializers: { option: settingBehind } }, oneWriteATurn(destination))
}

/** Joins the lines of one turn of the event loop, which spares a busy server a system call for each login. */
function oneWriteATurn(destination: DestinationStream): DestinationStream {
  let pending = ''
  function flush(): void {
    if (pending !== '') destination.write(pending)
    pending = ''
  }
  process.on('exit', flush)
  return {
    write(line) {
      if (pending === '') setImmediate(flush)
      pending += line
    }
  }
}
