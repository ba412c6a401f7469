import type { FastifyReply } from 'fastify'
import type { Page } from '../../core/types.js'
import { send } from '../../plugins/content-types/reply.js'
import { forwardedPrefix } from './forwarded-prefix.js'

export function sendPage(reply: FastifyReply, { items, next, total }: Page<object>): FastifyReply {
  if (total !== undefined) reply.header('x-total-count', total)
  if (next !== undefined) {
    const { pathname, searchParams } = new URL(
      reply.request.originalUrl.replace(/^\/+/, '/'),
      'https://host.invalid'
    )
    searchParams.set('after', next)
    // From the root, not relative, since clients may append it to the origin.
    const path = forwardedPrefix(reply.request) + pathname
    reply.header('link', `<${path}?${searchParams.toString()}>; rel="next"`)
  }
  return send(reply, 200, items)
}
