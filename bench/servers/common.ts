import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import type { UserCredentials } from '../../index.js'
import { keepTickShape } from '../../client/tick-shape.js'
import { loadCertificate } from '../../server/tls/certificate.js'

// As the product does, so that it has no edge that any Node server could have.
keepTickShape()

/** The product's own certificate and TLS group, so that every server pays the same for TLS. */
export const { tls } = loadCertificate({})
export const port = Number(process.env.PORT)

export function announce(): void {
  process.stderr.write('listening on\n')
}

/** The peers have a package of their own, apart from the product's dependencies. */
export function peer<Module>(name: string): Promise<Module> {
  const peers = createRequire(new URL('../../../bench/peers/', import.meta.url))
  return import(peers.resolve(name)) as Promise<Module>
}

export function clients(): UserCredentials[] {
  return JSON.parse(readFileSync('clients.json', 'utf8')) as UserCredentials[]
}
