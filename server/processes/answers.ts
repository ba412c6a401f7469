// How a worker answers calls. All that it knows comes from the supervisor.
import cluster from 'node:cluster'
import { hostname } from 'node:os'
import { describeSafely, FleetAuthError } from '../../core/errors.js'
import { MUST_EXIST } from '../../host/operations.js'
import { exitSoon, limitStop } from '../signals.js'
import { Failure } from '../failure.js'
import { limitHeapGrowth } from '../heap.js'
import { watchDescriptors } from '../listener/descriptors.js'
import { createLogger, type ServerLog } from '../log/index.js'
import { LocalService, type Reloadable } from '../service.js'
import { serverSettings } from '../settings/index.js'
import { inTermsOfSettings, settingBehind } from '../settings/plugin-options.js'
import { type Call, type Calls, LOADED, type Reading, type Reply, STOP } from './calls.js'

let serverLog: ServerLog
let service: LocalService
let tls: Reloadable['tls']
let isListening = false
let isStopping = false

const calls: Calls = {
  async open(settings, options, isFirst) {
    const server = serverSettings(settings)
    const level = isFirst ? server.logLevel : 'silent'
    // In every line of the log, `pid` is the process to signal.
    const base = { pid: process.ppid, hostname: hostname(), worker: process.pid }
    serverLog = await createLogger(level, (option) => settingBehind(option, settings), base)
    // If the database has gone since, an empty one would refuse the whole fleet with 401.
    const ownOptions = { ...options, [MUST_EXIST]: !isFirst }
    service = await LocalService.open(ownOptions, server, serverLog).catch((error: unknown) => {
      throw inTermsOfSettings(error, settings)
    })
    serverLog.log.level = server.logLevel
  },

  async listen(address, current) {
    const { log } = serverLog
    await calls.update(current)
    isListening = true
    await service.listen({ ...address, tls, log, onConnection: watchDescriptors(log) })
    // Node has just put in the keys for session tickets with which the port was first opened.
    service.update({ tls })
    limitHeapGrowth()
  },

  async update(changes) {
    tls = changes.tls ?? tls
    service.update(changes)
  },

  async measure() {
    const registry = await service.measure()
    return (await registry.getMetricsAsJSON()) as Reading
  },

  gauges: () => service.gauges()
}

async function answer({ id, name, args }: Call): Promise<void> {
  try {
    send({ id, result: await Reflect.apply(calls[name], undefined, args) })
  } catch (error) {
    send({ id, problem: wordsFor(error) })
  }
}

function wordsFor(error: unknown): string {
  if (error instanceof Failure || error instanceof FleetAuthError) return error.message
  return `unexpected failure: ${JSON.stringify(describeSafely(error))}`
}

/** If the supervisor has gone, Node ends this process. */
function send(reply: Reply): void {
  process.send?.(reply, undefined, undefined, () => {})
}

async function stop(): Promise<void> {
  if (isStopping) return
  isStopping = true
  limitStop()
  await service?.close()
  if (!isListening) process.exit()
  cluster.worker?.disconnect()
  exitSoon()
}

process.on('SIGTERM', stop)
process.on('message', (message: Call | typeof STOP) =>
  message === STOP ? stop() : answer(message)
)
send(LOADED)
