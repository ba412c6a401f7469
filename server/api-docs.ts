import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { BODY_TYPES } from '../plugins/api-description.js'
import { JSON_REPLY } from '../plugins/content-types/reply.js'
import { forwardedPrefix } from '../routes/shared/forwarded-prefix.js'
import { version } from './version.js'

/** The page takes admins' passwords, so it may load and call nothing but this server. */
const PAGE_POLICY = [
  "default-src 'self'",
  "img-src 'self' data:",
  "style-src 'self' 'unsafe-inline'",
  "frame-ancestors 'none'"
].join('; ')

/** Builds the OpenAPI document from the schemas of the routes that are registered after it. */
export const openApi = fp(async (app) => {
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: {
        title: 'fleet-auth',
        version,
        description:
          'Short-lived tokens for fleets of machine agents. ' +
          'To try a call, choose Authorize first. ' +
          'In an example, replace what stands in angle brackets.',
        license: { name: 'MIT', identifier: 'MIT' }
      },
      components: {
        securitySchemes: {
          admin: { type: 'http', scheme: 'basic', description: 'An admin from the configuration' },
          apiKey: { type: 'http', scheme: 'bearer', description: 'An API key, from /api-key' },
          agent: { type: 'http', scheme: 'basic', description: "A user's name and password" },
          token: {
            type: 'http',
            scheme: 'bearer',
            bearerFormat: 'JWT',
            description: 'A token from /session or /oauth/token'
          }
        }
      }
    },
    transform: ({ schema, url }) => ({
      url,
      schema: { consumes: BODY_TYPES, produces: BODY_TYPES, ...schema }
    })
  })
})

export async function docsPage(app: FastifyInstance): Promise<void> {
  app.get('/openapi.json', { schema: { hide: true } }, async (request, reply) => {
    // Tools save this document, so a relative address would lose its meaning.
    const prefix = forwardedPrefix(request)
    const servers = prefix === '' ? undefined : [{ url: prefix }]
    return reply
      .header('cache-control', 'no-store')
      .type(JSON_REPLY)
      .send(JSON.stringify({ ...app.swagger(), servers }))
  })
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    // The page's files and calls have relative URLs, which hold behind a proxy that strips a
    // prefix.
    indexPrefix: '.',
    transformSpecification: (document) => ({ ...document, servers: [{ url: '..' }] }),
    transformSpecificationClone: false,
    uiHooks: {
      onRequest(request, reply, done) {
        if (request.routeOptions.url === '/docs/static/index.html') reply.redirect('../')
        else done()
      }
    },
    theme: {
      title: 'fleet-auth',
      css: [{ filename: 'fleet-auth.css', content: '.swagger-ui .topbar { display: none }' }]
    },
    uiConfig: {
      validatorUrl: null,
      tryItOutEnabled: true,
      // With this header, a refusal does not bring up the browser's own password box. The function
      // is sent to the page as text, so it can use no constant.
      requestInterceptor: (request) => {
        request.headers['x-fleet-auth-console'] = 'docs'
        return request
      },
      showMutatedRequest: false
    },
    staticCSP: PAGE_POLICY
  })
}
