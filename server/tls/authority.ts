// The server's own CA: makes it on the first run, and renews the certificate that it signs.
import { createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto'
import { existsSync, mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { Failure } from '../failure.js'
import { createOnce, type OnGenerated, replaceFile } from '../first-run.js'
import { serverSettings, type Settings } from '../settings/index.js'
import {
  CA_SUBJECT,
  certificateIn,
  digestOf,
  inCertsDir,
  orFail,
  pairFiles,
  privateKeyIn,
  type TlsFile
} from './files.js'
import type { Authority } from './issue.js'
import { namesIn, namesToCertify } from './names.js'

const RENEW_BEFORE_EXPIRY_MS = 30 * 86_400_000
const READABLE_BY_ALL = 0o644

/** Slow to load, and most starts issue nothing. */
const issuer = (): Promise<typeof import('./issue.js')> => import('./issue.js')

/**
 * Makes a CA and a certificate, unless the settings name one or an earlier run made it.
 * Each file follows from the one before it on disk, so starts that race or crash need no lock.
 */
export async function createFirstCertificate(
  settings: Settings,
  onGenerated: OnGenerated = () => {}
): Promise<void> {
  const files = pairFiles(settings)
  if (settings.TLS_CERT_FILE !== undefined || existsSync(files.cert.path)) return
  const folder = dirname(files.cert.path)
  // Made here, so that others may read the certificates.
  orFail(
    () => mkdirSync(folder, { recursive: true }),
    `CERTS_DIR: ${folder} cannot be created: ` +
      'use a place that this user may write, or set TLS_CERT_FILE and TLS_KEY_FILE'
  )
  const restored = restoredAuthority(settings)
  async function create(
    what: string,
    { path, setting }: TlsFile,
    content: () => string | Promise<string>,
    mode?: number
  ): Promise<void> {
    if (await createOnce(path, setting, content, mode)) onGenerated(what, path)
  }

  await create('TLS key', files.key, () => pem(newKey()))
  const key = privateKeyIn(files.key)
  await create('CA key', caKeyFile(settings, key), () => restored ?? newAuthority())
  const ca = authorityIn(caKeyFile(settings, key))
  if (publishCa(settings, ca)) onGenerated('CA certificate', inCertsDir(settings, 'ca.pem').path)
  const names = namesToCertify(serverSettings(settings))
  const chain = async (): Promise<string> => (await issuer()).issueChain(key, names, ca)
  await create('TLS certificate', files.cert, chain, READABLE_BY_ALL)
}

/**
 * Issues the certificate again if its names or dates call for it, and then gives its names.
 * Only a start drops names, or replicas that share the folder would undo each other's for ever.
 */
export async function renewCertificate(
  settings: Settings,
  { isStart }: { isStart: boolean }
): Promise<string[] | undefined> {
  if (settings.TLS_CERT_FILE !== undefined) return undefined
  const files = pairFiles(settings)
  const current = certificateIn(files.cert)
  const key = privateKeyIn(files.key)
  if (!existsSync(caKeyFile(settings, key).path)) return undefined
  const ca = authorityIn(caKeyFile(settings, key))
  if (!current.verify(ca.certificate.publicKey)) return undefined

  const present = namesIn(current)
  const wanted = namesToCertify(serverSettings(settings))
  const names = isStart ? wanted : [...new Set([...present, ...wanted])]
  const hasOtherNames = [...names].sort().join() !== present.sort().join()
  const end = Date.parse(current.validTo)
  const canBeExtended = end < Date.parse(ca.certificate.validTo)
  const endsSoon = end - Date.now() < RENEW_BEFORE_EXPIRY_MS
  const isPremature = Date.parse(current.validFrom) > Date.now()
  const isDue = hasOtherNames || (endsSoon && canBeExtended) || isPremature
  if (isDue) {
    const chain = await (await issuer()).issueChain(key, names, ca)
    replaceFile(files.cert.path, files.cert.setting, chain, READABLE_BY_ALL)
  }
  publishCa(settings, ca)
  return isDue ? names : undefined
}

/**
 * Named after the server's key, so that a new key.pem brings a new CA.
 * It is no part of key.pem, which people copy to their proxies.
 */
function caKeyFile(settings: Settings, serverKey: KeyObject): TlsFile {
  const id = digestOf(createPublicKey(serverKey)).toString('hex', 0, 8)
  return inCertsDir(settings, `ca-key-${id}.pem`)
}

/** One file has the key and the certificate, so that they cannot disagree. */
async function newAuthority(): Promise<string> {
  const key = newKey()
  return pem(key) + (await (await issuer()).issueCa(key))
}

function authorityIn(file: TlsFile): Authority {
  return { key: privateKeyIn(file), certificate: certificateIn(file) }
}

/** Writes ca.pem if it is missing, and says whether it did. */
function publishCa(settings: Settings, ca: Authority): boolean {
  const file = inCertsDir(settings, 'ca.pem')
  if (!existsSync(file.path)) {
    replaceFile(file.path, file.setting, ca.certificate.toString(), READABLE_BY_ALL)
    return true
  }
  if (certificateIn(file).checkPrivateKey(ca.key)) return false
  throw foreignCa(file)
}

/**
 * What ca-key.pem holds, if a CA is to be kept whose key.pem is gone. Without that file, a partial
 * restore looks just like a new start after a leak, so the operator must say which it is.
 */
function restoredAuthority(settings: Settings): string | undefined {
  const file = inCertsDir(settings, 'ca.pem')
  if (!existsSync(file.path)) return undefined
  const certificate = certificateIn(file)
  if (!certificate.subject?.startsWith(CA_SUBJECT)) throw foreignCa(file)
  const hasItsKey = (keyFile: TlsFile): boolean =>
    existsSync(keyFile.path) && certificate.checkPrivateKey(privateKeyIn(keyFile))

  const serverKey = pairFiles(settings).key
  const usual = existsSync(serverKey.path) && caKeyFile(settings, privateKeyIn(serverKey))
  if (usual && hasItsKey(usual)) return undefined
  const restored = inCertsDir(settings, 'ca-key.pem')
  if (hasItsKey(restored)) return pem(privateKeyIn(restored)) + certificate.toString()
  throw new Failure(
    `CERTS_DIR: ${file.path} is a CA that agents may trust, but its key.pem or ca-key-<id>.pem ` +
      'is missing. To keep the CA, restore both, or copy its ca-key-<id>.pem to ca-key.pem. ' +
      'For a new CA, as after a leak, delete ca.pem'
  )
}

function foreignCa({ path }: TlsFile): Failure {
  return new Failure(
    `CERTS_DIR: ${path} is not the CA of this server, and would be overwritten: ` +
      'move it, or set CERTS_DIR to another folder'
  )
}

function newKey(): KeyObject {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey
}

function pem(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString()
}
