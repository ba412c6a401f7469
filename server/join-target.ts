// The address and certificate pin that a machine needs to join this server.
import { existsSync } from 'node:fs'
import type { JoinTarget } from '../core/joining/join-command.js'
import { agentUrl } from './address.js'
import { serverSettings, type Settings } from './settings/index.js'
import { generatedPin, inCertsDir } from './tls/files.js'

/** `port` is for a server that was given port 0. */
export function joinTarget(settings: Settings, port?: number): JoinTarget {
  const server = serverSettings(settings)
  const url = agentUrl(server, port)
  // Machines then meet the proxy's certificate, not ours.
  if (server.trustProxy.length > 0) return { url, hasPrograms: true }
  const pin = generatedPin(settings)
  const hasCa = pin !== undefined && existsSync(inCertsDir(settings, 'ca.pem').path)
  return { url, pin, hasCa, hasPrograms: true }
}

/** The browser's address is better than a guess of ours, unless our certificate must cover it. */
export function joinTargetForConsole(settings: Settings, port: number): Partial<JoinTarget> {
  const target = joinTarget(settings, port)
  const isGuess = settings.SERVER_URL === undefined && target.pin === undefined
  return isGuess ? { hasPrograms: true } : target
}
