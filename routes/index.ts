// Mounts the groups of routes that the options ask for, and guards those of the admins.
import type { FastifyInstance } from 'fastify'
import type { Config } from '../core/options/config.js'
import contentTypes from '../plugins/content-types/index.js'
import errorReplies from '../plugins/error-replies.js'
import validation from '../plugins/validation.js'
import apiKeyRoutes from './api-keys.js'
import auditRoutes from './audit.js'
import blacklistRoutes from './blacklist.js'
import checkerRoute from './checker.js'
import consoleRoutes from './console.js'
import consoleSessionRoutes from './console-session.js'
import { discoveryRoutes, jwksRoutes } from './discovery.js'
import fleetRoutes from './fleet.js'
import joinRoute from './join.js'
import joinKeyRoutes from './join-keys.js'
import oauthRoutes from './oauth/index.js'
import passwordRoute from './password.js'
import putUserRoute from './put-user.js'
import sessionRoutes from './session.js'
import trustRoutes from './trusts.js'
import userListRoutes from './user-lists.js'
import userRoutes from './users.js'
import verifyRoutes from './verify.js'

export default async function routes(app: FastifyInstance, config: Config): Promise<void> {
  const wanted = new Set(config.routes)
  await app.register(errorReplies)

  if (wanted.has('session')) await app.register(sessionRoutes)
  if (wanted.has('verify') || wanted.has('proxy')) await app.register(verifyRoutes, config)
  if (wanted.has('oauth') || wanted.has('trusts')) await app.register(oauthRoutes, config)
  if (wanted.has('join')) await app.register(joinRoute)
  if (wanted.has('password')) await app.register(passwordRoute)
  if (wanted.has('checker')) await app.register(checkerRoute)
  if (wanted.has('jwks')) await app.register(jwksRoutes)
  if (wanted.has('discovery')) await app.register(discoveryRoutes, config)
  if (wanted.has('console')) await app.register(consoleRoutes, { ...config, prefix: '/console' })

  await app.register(async (admin) => {
    await admin.register(contentTypes)
    admin.addHook('preParsing', admin.fleetAdminAuth.authorise)
    admin.addHook('preHandler', admin.fleetAdminAuth.confirm)
    await admin.register(adminRoutes, config)
  })
}

/** Whoever registers these reads the bodies, and decides who may call. */
export async function adminRoutes(admin: FastifyInstance, config: Config): Promise<void> {
  const wanted = new Set(config.routes)
  await admin.register(validation)

  if (wanted.has('users')) await admin.register(userRoutes).register(userListRoutes)
  if (wanted.has('blacklist')) await admin.register(blacklistRoutes)
  if (wanted.has('fleet')) {
    await admin.register(putUserRoute).register(fleetRoutes).register(joinKeyRoutes)
  }
  if (wanted.has('audit')) await admin.register(auditRoutes)
  if (wanted.has('api-keys')) await admin.register(apiKeyRoutes)
  if (wanted.has('trusts')) await admin.register(trustRoutes)
  if (wanted.has('console')) await admin.register(consoleSessionRoutes)
}
