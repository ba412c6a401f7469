import { X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { checkServerIdentity, type ConnectionOptions } from 'node:tls'

export function hostnameOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '')
}

/** The TLS options that ask for this host's certificate, and check the name in it. */
export function expecting(host: string): ConnectionOptions {
  return {
    host,
    servername: isIP(host) ? undefined : host,
    // Some releases of Node, such as 22.23 and 24.17, match no IPv6 address (nodejs/node#64144).
    checkServerIdentity(name, certificate) {
      const isListed = isIP(host) === 6 && new X509Certificate(certificate.raw).checkIP(host)
      return isListed ? undefined : checkServerIdentity(name, certificate)
    }
  }
}
