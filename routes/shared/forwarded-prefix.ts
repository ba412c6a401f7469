import type { FastifyRequest } from 'fastify'

/** No segment may be empty, so that a link cannot lead to another hostname. */
const PLAIN_PATH = /^(\/[\w.~%!$&'()*+=:@-]+)+$/
const DOT_SEGMENT = /\/(\.|%2e){1,2}(\/|$)/i
const FINAL_SLASH = /\/$/

/**
 * The path that a proxy took off the front of the URL, or ''. Any peer is believed: the value
 * shapes only the links in that peer's own reply, which is never cached.
 */
export function forwardedPrefix({ headers, originalUrl }: FastifyRequest): string {
  // Each proxy of a chain may add its own.
  const prefix = String(headers['x-forwarded-prefix'] ?? '')
    .split(',')
    .map((part) => part.trim().replace(FINAL_SLASH, ''))
    .join('')
  if (!PLAIN_PATH.test(prefix) || DOT_SEGMENT.test(prefix)) return ''
  // Some proxies announce a prefix that they leave in place.
  return originalUrl.startsWith(`${prefix}/`) ? '' : prefix
}
