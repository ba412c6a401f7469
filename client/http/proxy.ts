// HTTPS_PROXY and NO_PROXY, and the tunnel through such a proxy.
import { once } from 'node:events'
import { BlockList, isIP, type Socket } from 'node:net'
import { connect } from 'node:tls'
import { badOption, codeOf, retryableError } from '../failures.js'
import { connectToAny } from './addresses.js'
import { expecting, hostnameOf } from './names.js'
import { request } from './node-http.js'

export type Environment = Record<string, string | undefined>

function isInRange(hostname: string, range: string): boolean {
  const [network = '', bits] = range.split('/')
  const family = isIP(hostname) === 6 ? 'ipv6' : 'ipv4'
  try {
    const list = new BlockList()
    list.addSubnet(network, Number(bits), family)
    return list.check(hostname, family)
  } catch {
    return false
  }
}

function isExempt(server: URL, entry: string): boolean {
  const hostname = hostnameOf(server)
  if (entry === '*' || entry === hostname) return true
  if (entry.includes('/')) return isInRange(hostname, entry)
  const name = entry.replace(/^\*?\./, '').replace(new RegExp(`:${server.port || 443}$`), '')
  return name === server.hostname || (isIP(hostname) === 0 && hostname.endsWith(`.${name}`))
}

/** In a URL, the backslash of DOMAIN\user would end the host, and so would these in a password. */
function withCredentialsEscaped(address: string): string {
  return address.replace(/(?<=:\/\/).*@/, (part) => part.replace(/[\\/?#]/g, encodeURIComponent))
}

export function proxyFor(server: URL, env: Environment): URL | undefined {
  const setting = env.https_proxy || env.HTTPS_PROXY
  if (!setting || server.protocol !== 'https:') return undefined
  const exemptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().match(/[^\s,]+/g)
  if (exemptions?.some((entry) => isExempt(server, entry))) return undefined
  const address = withCredentialsEscaped(setting.includes('://') ? setting : `http://${setting}`)
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address)
  throw badOption('HTTPS_PROXY must be an address such as http://proxy.example.com:3128.')
}

async function connectToProxy(proxy: URL, signal: AbortSignal): Promise<Socket> {
  const [hostname, isSecure] = [hostnameOf(proxy), proxy.protocol === 'https:']
  const socket = await connectToAny(hostname, Number(proxy.port || (isSecure ? 443 : 80)), signal)
  return isSecure ? connect({ ...expecting(hostname), socket }) : socket
}

export async function tunnel(proxy: URL, server: URL, signal: AbortSignal): Promise<Socket> {
  const target = `${server.hostname}:${server.port || 443}`
  const headers: Record<string, string> = { host: target }
  if (proxy.username) {
    // Unlike decodeURIComponent, this takes a bare percent sign.
    const bytes = Buffer.from(unescape(`${proxy.username}:${proxy.password}`), 'latin1')
    headers['proxy-authorization'] = `Basic ${bytes.toString('base64')}`
  }
  const failure = (what: string): Error =>
    retryableError(`The proxy ${proxy.host} ${what}. Check HTTPS_PROXY and NO_PROXY.`)
  const [{ statusCode }, socket] = await connectToProxy(proxy, signal)
    .then((connection) => {
      const call = { method: 'CONNECT', path: target, headers, signal }
      return once(request({ ...call, createConnection: () => connection }).end(), 'connect')
    })
    .catch((error) => Promise.reject(failure(`did not answer (${codeOf(error)})`)))
  if (statusCode === 200) return socket
  socket.destroy()
  throw failure(`answered ${statusCode} for ${target}`)
}
