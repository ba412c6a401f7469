import { isIP } from 'node:net'
import type { FastifyRequest } from 'fastify'
import ipaddr from 'ipaddr.js'

/** The caller's address, by Fastify's `trustProxy`. Anything else that a forwarded header holds counts as unknown. */
export function addressOf (request: FastifyRequest): string {
  const ip: string | undefined = request.ip
  if (ip === undefined) return 'unknown'
  if (isIP(ip) === 4) return ip
  // Some proxies add the port, and a dual-stack socket spells IPv4 as IPv6.
  const bare = (/^\[(.+)\](?::\d+)?$/.exec(ip)?.[1] ?? /^([\d.]+):\d+$/.exec(ip)?.[1] ?? ip).replace(/%.*/, '')
  return isIP(bare) !== 0 && ipaddr.isValid(bare) ? ipaddr.process(bare).toString() : 'unknown'
}

/** What limits count by: an IPv4 address, or an IPv6 /64, since one machine can have a whole one. */
export function networkOf (address: string): string {
  if (!address.includes(':') || !ipaddr.IPv6.isValid(address)) return address
  return ipaddr.IPv6.parse(address).parts.slice(0, 4).map((part) => part.toString(16)).join(':') + '::/64'
}
