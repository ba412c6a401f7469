import type { Transform } from 'node:stream'
import { isatty } from 'node:tty'
import { type DestinationStream, type Logger, pino } from 'pino'

const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024

/** Readable on a terminal, and JSON otherwise. An option of the plugin is named as its setting. */
export async function createLogger(
  level: string,
  settingBehind: (option: string) => string
): Promise<Logger> {
  const destination = isatty(1)
    ? await readableDestination()
    : pino.destination({ sync: true, maxLength: MAX_UNWRITTEN_BYTES })
  // A full disk under the log must not stop logins.
  destination.on('error', () => {})
  return pino({ level, serializers: { option: settingBehind } }, oneWriteATurn(destination))
}

async function readableDestination(): Promise<Transform> {
  const { build } = await import('pino-pretty')
  return build({
    sync: true,
    singleLine: true,
    ignore: 'pid,hostname',
    translateTime: 'SYS:HH:MM:ss'
  })
}

/** Joins the lines of one turn of the event loop, to spare a system call for each login. */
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
