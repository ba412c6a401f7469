// HTTPS_PROXY and NO_PROXY, and the tunnel through such a proxy.
import { request as secureRequest } from 'node:https'
import { BlockList, isIP, type Socket } from 'node:net'
import { badOption, codeOf, retryableError } from '../failures.js'
import { request as plainRequest } from './node-http.js'

export type Environment = Record<string, string | undefined>

export function hostnameOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '')
}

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

export function proxyFor(server: URL, env: Environment): URL | undefined {
  const setting = env.https_proxy || env.HTTPS_PROXY
  if (!setting || server.protocol !== 'https:') return undefined
  const exemptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().match(/[^\s,]+/g)
  if (exemptions?.some((entry) => isExempt(server, entry))) return undefined
  const address = setting.includes('://') ? setting : `http://${setting}`
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address)
  throw badOption('HTTPS_PROXY must be an address such as http://proxy.example.com:3128.')
}

export function tunnel(proxy: URL, server: URL, signal: AbortSignal): Promise<Socket> {
  const target = `${server.hostname}:${server.port || 443}`
  const headers: Record<string, string> = { host: target }
  if (proxy.username) {
    // Unlike decodeURIComponent, this takes a bare percent sign.
    const bytes = Buffer.from(unescape(`${proxy.username}:${proxy.password}`), 'latin1')
    headers['proxy-authorization'] = `Basic ${bytes.toString('base64')}`
  }
  const hostname = hostnameOf(proxy)
  const request = proxy.protocol === 'https:' ? secureRequest : plainRequest
  const options = {
    host: hostname,
    port: proxy.port,
    servername: isIP(hostname) ? '' : hostname,
    agent: false
  }
  const advice = 'Check HTTPS_PROXY and NO_PROXY.'
  return new Promise((resolve, reject) => {
    request({ ...options, method: 'CONNECT', path: target, headers, signal })
      .on('connect', ({ statusCode = 0 }, socket) => {
        if (statusCode === 200) return resolve(socket)
        socket.destroy()
        const cause = `The proxy ${proxy.host} answered ${statusCode} for ${target}.`
        reject(retryableError(`${cause} ${advice}`))
      })
      .on('error', (error) => {
        const cause = `The proxy ${proxy.host} did not answer (${codeOf(error)}).`
        reject(retryableError(`${cause} ${advice}`))
      })
      .end()
  })
}
