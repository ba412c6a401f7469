import { isUtf8 } from 'node:buffer'
import basicAuth from '@fastify/basic-auth'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { type Credentials, credentialsFrom } from '../core/passwords/credentials.js'
import { definePlugin } from './define-plugin.js'

export type BasicCredentials = (
  request: FastifyRequest,
  reply: FastifyReply
) => Credentials | undefined

/** The library reads UTF-8 only, and Python's requests sends Latin-1. */
function readAsLatin1(header: string): Credentials | undefined {
  const bytes = Buffer.from(header.trim().slice('basic'.length), 'base64')
  if (isUtf8(bytes)) return undefined
  const text = bytes.toString('latin1')
  const colon = text.indexOf(':')
  return credentialsFrom(text.slice(0, colon), text.slice(colon + 1), 'latin1')
}

export default definePlugin('basic-credentials', async (app) => {
  // A scope of its own keeps the library's decorator away from a host's.
  await app.register(async (scope) => {
    let parsed: Credentials | undefined

    // The library parses the header and calls this at once. The verdict is left to the login,
    // because the library would turn an outage into a 401.
    await scope.register(basicAuth, {
      strictCredentials: false,
      validate(name, password, request, _reply, done) {
        const damaged = name.includes('\ufffd') || password.includes('\ufffd')
        const header = request.headers.authorization ?? ''
        const asLatin1 = damaged ? readAsLatin1(header) : undefined
        parsed = asLatin1 ?? credentialsFrom(name, password)
        done()
      }
    })

    const parse = scope.basicAuth.bind(scope) as (
      request: FastifyRequest,
      reply: FastifyReply,
      done: () => void
    ) => void
    app.decorate('fleetBasicCredentials', (request: FastifyRequest, reply: FastifyReply) => {
      parse(request, reply, () => {})
      const credentials = parsed
      parsed = undefined
      return credentials
    })
  })
})
