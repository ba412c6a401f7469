// What an agent tells the server about itself. An older server ignores it.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { ifPossible } from '../failures.js'
import { VERSION } from './version.js'

const CERTIFICATE = /(?<=-BEGIN CERTIFICATE-----)[^-]+/g
const MOST_CAS = 4

function shortHash(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('hex').slice(0, 16)
}

/** As join.sh makes it. Containers share a boot id, so the host's name is part of it. */
function instance(): string | undefined {
  const bootId = ifPossible(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim())
  return bootId && shortHash(`${bootId} ${hostname()}`)
}

/**
 * `savedCa` is the PEM that the machine would still trust after a restart. Workloads share a user
 * by design, so they name no instance, which would show them as clones.
 */
export function agentHeaders(savedCa: string, isWorkload = false): Record<string, string> {
  const hashes = savedCa.match(CERTIFICATE)?.map((text) => shortHash(Buffer.from(text, 'base64')))
  const ca = [...new Set(hashes)].slice(0, MOST_CAS).join(',')
  const facts = Object.entries({ instance: !isWorkload && instance(), ca }).filter(
    ([, value]) => value
  )
  const told = facts.map((fact) => fact.join('=')).join('; ')
  return { 'user-agent': `fleet-agent/${VERSION}`, ...(told && { 'fleet-agent': told }) }
}
