import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { send } from '../plugins/content-types/reply.js'
import { errors } from './shared/schemas.js'

const Fine = Type.Object({ status: Type.String({ enum: ['ok'] }) }, { description: 'It does' })
const HEALTH_ROUTE = { tags: ['Health'], security: [] }

const HEALTH_SCHEMA = {
  ...HEALTH_ROUTE,
  operationId: 'health',
  summary: 'Whether the process lives',
  response: { 200: Fine }
}

const READY_SCHEMA = {
  ...HEALTH_ROUTE,
  operationId: 'ready',
  summary: 'Whether the database answers',
  response: { 200: Fine, ...errors('store_unavailable') }
}

/** Only the server mounts these, because a host has health routes of its own. */
export default async function healthRoutes(
  app: FastifyInstance,
  { ready }: { ready: () => Promise<void> }
): Promise<void> {
  app.get('/health', { schema: HEALTH_SCHEMA }, async (_request, reply) =>
    send(reply, 200, { status: 'ok' })
  )

  app.get('/ready', { schema: READY_SCHEMA }, async (_request, reply) => {
    await ready()
    return send(reply, 200, { status: 'ok' })
  })
}
