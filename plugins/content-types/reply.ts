// Sends replies and errors, as JSON or MessagePack.
import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { BEARER_CHALLENGE, headersFor } from '../../core/api/challenges.js'
import { CONSOLE_HEADER } from '../../core/api-keys/roles.js'
import type { FleetAuthError } from '../../core/errors.js'
import { packArrayHeader, packItems, packMsgpack } from './msgpack.js'

export const JSON_REPLY = 'application/json; charset=utf-8'

export const MSGPACK_TYPES = [
  'application/msgpack',
  'application/x-msgpack',
  'application/vnd.msgpack'
]
const MENTIONS_MSGPACK = /msgpack/i
const WEIGHT = /;\s*q\s*=\s*([\d.]+)/

function weightsIn(accept: string): Map<string, number> {
  const weights = new Map<string, number>()
  for (const range of accept.toLowerCase().split(',')) {
    const [type = ''] = range.split(';', 1)
    weights.set(type.trim(), Number(WEIGHT.exec(range)?.[1] ?? 1))
  }
  return weights
}

/** The spelling of MessagePack that `Accept` prefers to JSON, if any. */
function preferredMsgpack(accept: string | undefined): string | undefined {
  if (accept === undefined || !MENTIONS_MSGPACK.test(accept)) return undefined
  const weights = weightsIn(accept)
  const weightOf = (type: string): number => weights.get(type) ?? 0
  const best = MSGPACK_TYPES.reduce((one, other) => (weightOf(other) > weightOf(one) ? other : one))
  const json = weights.get('application/json')
  const wildcard = weights.get('application/*') ?? weightOf('*/*')
  // At equal weight a named type beats a wildcard, and JSON wins a tie.
  const isPreferred = json === undefined ? weightOf(best) >= wildcard : weightOf(best) > json
  return isPreferred && weightOf(best) > 0 ? best : undefined
}

/** Serialises here, so that no serialiser or response schema of a host can reshape the reply. */
export function send(reply: FastifyReply, status: number, body?: object): FastifyReply {
  reply.code(status).header('cache-control', 'no-store')
  if (body === undefined) return reply.send()
  const msgpack = preferredMsgpack(reply.request.headers.accept)
  return msgpack === undefined
    ? reply.type(JSON_REPLY).send(JSON.stringify(body))
    : reply.type(msgpack).send(packMsgpack(body))
}

/** For our own pages. A Basic challenge would bring up the browser's password box. */
export function avoidPasswordBox(reply: FastifyReply): void {
  if (CONSOLE_HEADER in reply.request.headers) reply.header('www-authenticate', BEARER_CHALLENGE)
}

export function sendError(reply: FastifyReply, error: FleetAuthError): FastifyReply {
  reply.headers(headersFor(error))
  if (error.statusCode === 401) avoidPasswordBox(reply)
  return send(reply, error.statusCode, { error: error.code, message: error.message })
}

/**
 * Sends one array of any length. A failure after the first piece breaks the connection, so a
 * cut-off list never looks whole.
 */
export async function sendLongArray(
  reply: FastifyReply,
  pieces: AsyncGenerator<object[], void>
): Promise<FastifyReply> {
  const msgpack = preferredMsgpack(reply.request.headers.accept)
  const chunks =
    msgpack === undefined
      ? jsonChunks((await pieces.next()).value ?? [], pieces)
      : await msgpackChunks(pieces)
  return reply
    .code(200)
    .header('cache-control', 'no-store')
    .type(msgpack ?? JSON_REPLY)
    .send(Readable.from(chunks, { objectMode: false }))
}

async function* jsonChunks(first: object[], rest: AsyncIterable<object[]>): AsyncGenerator<string> {
  yield JSON.stringify(first).slice(0, -1)
  for await (const piece of rest) {
    if (piece.length > 0) yield ',' + JSON.stringify(piece).slice(1, -1)
  }
  yield ']'
}

/** A MessagePack array begins with its length, so all of it is packed before any is sent. */
async function msgpackChunks(pieces: AsyncIterable<object[]>): Promise<Buffer[]> {
  const chunks: Buffer[] = []
  let length = 0
  for await (const piece of pieces) {
    chunks.push(packItems(piece))
    length += piece.length
  }
  return [packArrayHeader(length), ...chunks]
}
