import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

export const { version } = require('fleet-auth/package.json') as { version: string }
