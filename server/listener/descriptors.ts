// Notices when the process runs out of file descriptors.
import { closeSync, openSync } from 'node:fs'
import { devNull } from 'node:os'
import type { FastifyBaseLogger } from 'fastify'

const CHECK_EVERY_MS = 1000
/** At the limit, descriptors come free and are taken all the time. That is one shortage. */
const CALM_MS = 3000
const ADVICE: Record<string, string> = {
  EMFILE: 'raise the limit of this process (ulimit -n, or LimitNOFILE in systemd)',
  ENFILE: 'raise the limit of the system (fs.file-max)'
}

/**
 * Logs the start and end of a shortage of file descriptors. Node then closes new connections with
 * no event, so only asking for a descriptor shows it. Call the result after taking one.
 */
export function watchDescriptors(log: FastifyBaseLogger): () => void {
  let calmTimer: NodeJS.Timeout | undefined

  function endShortage(): void {
    calmTimer = undefined
    log.info('file descriptors are free again')
  }

  function check(): void {
    const advice = ADVICE[refusalOfDescriptor() ?? '']
    if (advice === undefined) return
    if (calmTimer === undefined) {
      log.error({ advice }, 'out of file descriptors, so new connections are closed')
    }
    clearTimeout(calmTimer)
    calmTimer = setTimeout(endShortage, CALM_MS).unref()
  }

  setInterval(check, CHECK_EVERY_MS).unref()
  return check
}

function refusalOfDescriptor(): string | undefined {
  try {
    closeSync(openSync(devNull, 'r'))
    return undefined
  } catch (error) {
    return (error as NodeJS.ErrnoException).code
  }
}
