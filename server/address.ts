// The server's own URL, as agents and local commands reach it.
import { isIPv6 } from 'node:net'
import os from 'node:os'
import type { ServerSettings } from './settings/index.js'
import { certifiableName, isEveryAddress } from './settings/names.js'

const FINAL_SLASHES = /\/+$/

export function urlOf(
  { hostname, tls }: Pick<ServerSettings, 'hostname' | 'tls'>,
  port: number
): string {
  const scheme = tls ? 'https' : 'http'
  const inUrl = isIPv6(hostname) ? `[${hostname}]` : hostname
  return `${scheme}://${inUrl}:${port}`
}

/**
 * The address that agents use, with no final slash. `port` is for a server that was given port 0.
 */
export function agentUrl(server: ServerSettings, port = server.port): string {
  return reachableUrl(server, port, certifiableName(os.hostname()) ?? 'localhost')
}

/** The same, for a command that is run on the server's own machine. */
export function localUrl(server: ServerSettings, port = server.port): string {
  return reachableUrl(server, port, 'localhost')
}

function reachableUrl(server: ServerSettings, port: number, ownName: string): string {
  if (server.serverUrl !== undefined) return server.serverUrl.href.replace(FINAL_SLASHES, '')
  return urlOf(
    { ...server, hostname: isEveryAddress(server.hostname) ? ownName : server.hostname },
    port
  )
}
