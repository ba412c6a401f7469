// GET /agent.mjs and GET /join.sh: the programs that a bare machine fetches.
import { readFile } from 'node:fs/promises'
import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'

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
