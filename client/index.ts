// What `fleet-auth/client` exports.
export { FleetAuthError, type FleetAuthErrorCode } from '../core/errors.js'
export type { Agent } from '../core/types.js'
export { createAgent, type FleetAgent } from './agent/index.js'
export type { AgentOptions } from './agent/options.js'
export { type Checker, createChecker } from './checker/index.js'
export type { CheckerOptions } from './checker/options.js'
