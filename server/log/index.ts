import { isatty } from 'node:tty'
import { type DestinationStream, type Logger, pino } from 'pino'
import { LogOutput } from './output.js'

export interface ServerLog {
  log: Logger
  lostLines: () => number
}

/** Readable on a terminal, and JSON otherwise. An option of the plugin is named as its setting. */
export async function createLogger(
  level: string,
  settingBehind: (option: string) => string
): Promise<ServerLog> {
  const output = new LogOutput((lines) => log.error({ lines }, 'log lines lost'))
  const destination = isatty(1) ? await readable(output) : output
  const log: Logger = pino({ level, serializers: { option: settingBehind } }, destination)
  return { log, lostLines: () => output.lostLines }
}

async function readable(output: DestinationStream): Promise<DestinationStream> {
  const { prettyFactory } = await import('pino-pretty')
  const prettify = prettyFactory({
    singleLine: true,
    ignore: 'pid,hostname',
    translateTime: 'SYS:HH:MM:ss'
  })
  return { write: (line) => output.write(prettify(line)) }
}
