// Holds the address and certificate pin that the console puts in a join command.
import fp from 'fastify-plugin'
import type { JoinTarget } from '../core/joining/join-command.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Only the server sets it. Where it is empty, the console goes by its own address. */
    fleetJoinTarget: { current: Partial<JoinTarget> }
  }
}

export default fp(
  async (app) => {
    app.decorate('fleetJoinTarget', { current: {} })
  },
  { name: 'fleet-auth-join-target' }
)
