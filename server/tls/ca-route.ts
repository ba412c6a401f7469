import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { FleetAuthError } from '../../core/errors.js'
import { errors } from '../../routes/shared/schemas.js'

const PEM_TYPE = 'application/x-pem-file'
const NO_CA = 'This server has no CA of its own. Ask its admin which certificate to trust.'

export async function caRoute(
  app: FastifyInstance,
  { currentCa }: { currentCa: () => string | undefined }
): Promise<void> {
  const schema = {
    tags: ['Certificates'],
    security: [],
    operationId: 'getCa',
    summary: 'The CA that agents trust, and any that is announced to follow it',
    response: {
      200: { description: 'In PEM', content: { [PEM_TYPE]: { schema: Type.String() } } },
      ...errors('not_found')
    }
  }
  app.get('/ca.pem', { schema }, async (_request, reply) => {
    const ca = currentCa()
    if (ca === undefined) throw new FleetAuthError('not_found', NO_CA)
    return reply.header('cache-control', 'no-store').type(PEM_TYPE).send(ca)
  })
}
