import { createRequire } from 'node:module'

export const { version } = createRequire(import.meta.url)('fleet-auth/package.json') as {
  version: string
}
