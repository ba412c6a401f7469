// On Node 24, importing node:http also loads its WebSocket, which takes 9 MB. Requiring does not.
import { createRequire } from 'node:module'

const load = createRequire(process.execPath)

export const { Agent, request } = load('node:http') as typeof import('node:http')
