// Runs pg_dump for our tables alone, into a script that psql loads whole or not at all.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { OptionError } from '../../core/errors.js'
import { Failure } from '../../server/failure.js'
import { StoreFault } from '../../store/driver.js'
import { libpqVariables } from '../../store/postgres/libpq.js'
import type { Snapshot } from '../../store/postgres/snapshot.js'

export const DUMP = 'postgres/dump.sql'

/** It has only notes where no dump can be taken. The files are worth backing up even so. */
export interface Dump {
  notes: string[]
  writeTo?: (path: string) => Promise<void>
  close?: () => Promise<void>
}

const SAME_URL = 'With the same URL, the copy is one more replica of the live database.'
const FLAGS = [
  '--no-password',
  '--no-owner',
  '--no-privileges',
  '--no-tablespaces',
  '--strict-names',
  '--encoding=UTF8',
  '--lock-wait-timeout=60s'
]

export async function prepareDump(url: string, given: NodeJS.ProcessEnv): Promise<Dump> {
  const without = (cause: string): Dump => ({
    notes: [`Not in the backup: PostgreSQL's data, because ${cause}.`, SAME_URL]
  })
  // The server obeys none of libpq's variables, so pg_dump must not either.
  const env = Object.fromEntries(Object.entries(given).filter(([name]) => !name.startsWith('PG')))
  const version = await versionOfPgDump(env)
  if (version === undefined) {
    return without(
      "pg_dump is not installed: install PostgreSQL's client programs, and back up again"
    )
  }

  const { exportSnapshot } = await import('../../store/postgres/snapshot.js')
  try {
    const snapshot = await exportSnapshot(url)
    const { majorVersion, close } = snapshot
    if (version >= majorVersion) {
      return { notes: [SAME_URL], writeTo: (path) => writeDump(path, snapshot, env), close }
    }
    await close()
    return without(`pg_dump ${version} is too old: install version ${majorVersion} or later`)
  } catch (error) {
    if (error instanceof StoreFault) return without(error.message)
    if (error instanceof OptionError) return without(`its URL is refused (${error.message})`)
    throw error
  }
}

async function versionOfPgDump(env: NodeJS.ProcessEnv): Promise<number | undefined> {
  const answer = await promisify(execFile)('pg_dump', ['--version'], { env }).catch(() => {})
  return answer ? Number(/\d+/.exec(answer.stdout)?.[0]) : undefined
}

async function writeDump(path: string, snapshot: Snapshot, env: NodeJS.ProcessEnv): Promise<void> {
  const { id, schema, schemaLiteral, functions, target, address } = snapshot
  const opening = [
    '\\set ON_ERROR_STOP on',
    "SET client_encoding = 'UTF8';",
    'BEGIN;',
    // IF NOT EXISTS would need the right to create a schema, even where it is there.
    `SELECT 'CREATE SCHEMA ' || ${schemaLiteral}`,
    `  WHERE to_regnamespace(${schemaLiteral}) IS NULL \\gexec`,
    `${functions ?? ''}\n`
  ]
  const file = await open(path, 'r+')
  const tlsFolder = mkdtempSync(join(tmpdir(), 'fleet-auth-dump-'))
  try {
    await file.writeFile(opening.join('\n'))
    const connection = libpqVariables(target, tlsFolder, env.NODE_EXTRA_CA_CERTS)
    const child = spawn(
      'pg_dump',
      [...FLAGS, `--snapshot=${id}`, `--table=${schema}.fleet_auth_*`],
      { env: { ...env, ...connection, PGHOSTADDR: address }, stdio: ['ignore', file.fd, 'pipe'] }
    )
    const [errors, [code]] = await Promise.all([text(child.stderr!), once(child, 'close')])
    if (code !== 0) {
      // Later lines may quote a row.
      const [cause] = errors.split('\n')
      throw new Failure(
        `no backup was written, because pg_dump failed (${cause || 'it was killed'})`
      )
    }
    // The dump empties search_path, which a pooler would pass on to its next client.
    await file.writeFile('RESET ALL;\nCOMMIT;\n')
    await dropNewSetting(file)
  } finally {
    rmSync(tlsFolder, { recursive: true, force: true })
    await file.close()
  }
}

/** Since version 17, pg_dump begins with a setting that an older server would refuse to load. */
async function dropNewSetting(file: FileHandle): Promise<void> {
  const { buffer } = await file.read({ buffer: Buffer.alloc(65_536), position: 0 })
  const position = buffer.indexOf('\nSET transaction_timeout = 0;')
  if (position >= 0) await file.write('\n-- ', position)
}
