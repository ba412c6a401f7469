/** `engines` in package.json, in words. */
const SUPPORTED = 'Node 20.20 or a later 20, or Node 22.12 or later'

/**
 * Fastify's libraries `require()` ES modules, which Node 21 and early releases of 20 and 22 cannot.
 * This file imports nothing, so that an old Node can load it.
 */
export function nodeProblem(): string | undefined {
  if (process.features.require_module) return undefined
  return (
    `this needs ${SUPPORTED}, with require() of ES modules left on. ` +
    `Node ${process.versions.node} is running without it`
  )
}
