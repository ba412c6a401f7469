import type { FastifyReply } from 'fastify'
import type { Page } from '../../core/types.js'
import { send } from '../../plugins/content-types/reply.js'

export function sendPage(reply: FastifyReply, { items, next }: Page<object>): FastifyReply {
  if (next !== undefined) {
    const { pathname, searchParams } = new URL(
      reply.request.originalUrl.replace(/^\/+/, '/'),
      'https://host.invalid'
    )
    searchParams.set('after', next)
    reply.header('link', `<${pathname}?${searchParams.toString()}>; rel="next"`)
  }
  return send(reply, 200, items)
}
