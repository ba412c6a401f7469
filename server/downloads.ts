// GET /ca.pem, /agent.mjs and /join.sh: what a bare machine fetches before it joins.
import { readFile } from 'node:fs/promises'
import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { FleetAuthError } from '../core/errors.js'
import { errors } from '../routes/shared/schemas.js'

const PEM_TYPE = 'application/x-pem-file'
const NO_CA = 'This server has no CA of its own. Ask its admin which certificate to trust.'

const PROGRAMS = [
  {
    path: '/agent.mjs',
    file: new URL('../agent.mjs', import.meta.url),
    type: 'text/javascript',
    operationId: 'getAgent',
    summary: 'The agent, for a machine with Node'
  },
  {
    path: '/join.sh',
    file: new URL('../../examples/join.sh', import.meta.url),
    type: 'text/x-shellscript',
    operationId: 'getJoinScript',
    summary: 'The script that joins, for a machine with only curl'
  }
]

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

export async function agentPrograms(app: FastifyInstance): Promise<void> {
  for (const { path, file, type, ...description } of PROGRAMS) {
    const content = { [type]: { schema: Type.String() } }
    const response = { 200: { description: 'The program', content } }
    const schema = { tags: ['Joining'], security: [], ...description, response }
    const headers = { 'content-type': `${type}; charset=utf-8`, 'cache-control': 'no-cache' }
    let program: Buffer | undefined
    app.get(path, { schema }, async (_request, reply) => {
      program ??= await readFile(file)
      return reply.headers(headers).send(program)
    })
  }
}
