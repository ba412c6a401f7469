// What `fleet-auth/client` exports.
export { FleetAuthError, type FleetAuthErrorCode } from '../core/errors.js'
export { createAgent, type FleetAgent } from './agent/index.js'
export type { AgentOptions } from './agent/options.js'
