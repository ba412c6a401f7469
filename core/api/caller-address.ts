import { isIP } from 'node:net'
import ipaddr from 'ipaddr.js'

const IN_BRACKETS = /^\[(.+)\](?::\d+)?$/
const IPV4_WITH_PORT = /^([\d.]+):\d+$/
const ZONE = /%.*/

/**
 * The caller's address, by Fastify's `trustProxy`. Anything else that a forwarded header holds
 * counts as unknown.
 */
export function addressOf(request: { ip: string | undefined }): string {
  return plainAddress(request.ip) ?? 'unknown'
}

/** Some proxies add the port, and a dual-stack socket spells IPv4 as IPv6. */
export function plainAddress(hop: string | undefined): string | undefined {
  if (hop === undefined || isIP(hop) === 4) return hop
  const withoutPort = IN_BRACKETS.exec(hop)?.[1] ?? IPV4_WITH_PORT.exec(hop)?.[1] ?? hop
  const bare = withoutPort.replace(ZONE, '')
  return isIP(bare) !== 0 && ipaddr.isValid(bare) ? ipaddr.process(bare).toString() : undefined
}

/**
 * Limits count by IPv4 address or by IPv6 /64, because one machine can have a whole /64.
 */
export function networkOf(address: string): string {
  if (!address.includes(':') || !ipaddr.IPv6.isValid(address)) return address
  const firstHalf = ipaddr.IPv6.parse(address).parts.slice(0, 4)
  return `${firstHalf.map((part) => part.toString(16)).join(':')}::/64`
}
