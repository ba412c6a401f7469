import { isatty } from 'node:tty'
import { type DestinationStream, type Logger, type LoggerOptions, pino } from 'pino'
import { LogOutput } from './output.js'

const EACH_LINE = /[^\n]*\n/g

export interface ServerLog {
  log: Logger
  lostLines: () => number
  /** Takes whole lines of JSON from another process. */
  passOn: (lines: string) => void
}

/** Readable on a terminal, and JSON otherwise. An option of the plugin is named as its setting. */
export async function createLogger(
  level: string,
  settingBehind: (option: string) => string,
  base?: LoggerOptions['base']
): Promise<ServerLog> {
  const output = new LogOutput((lines) => log.error({ lines }, 'log lines lost'))
  const destination = isatty(1) ? await readable(output) : output
  const serializers = { option: settingBehind }
  const log: Logger = pino({ level, serializers, ...(base && { base }) }, destination)
  return { log, lostLines: () => output.lostLines, passOn: (lines) => destination.write(lines) }
}

async function readable(output: DestinationStream): Promise<DestinationStream> {
  const { prettyFactory } = await import('pino-pretty')
  const prettify = prettyFactory({
    singleLine: true,
    ignore: 'pid,hostname',
    translateTime: 'SYS:HH:MM:ss'
  })
  return { write: (lines) => output.write(lines.replace(EACH_LINE, (line) => prettify(line))) }
}
