// Where the sidecar listens: a port, or a Unix socket.
import { once } from 'node:events'
import { chownSync, lstatSync, unlinkSync } from 'node:fs'
import { type AddressInfo, connect, type Server } from 'node:net'
import { resolve } from 'node:path'
import { codeOf, ifPossible, permanentError } from '../failures.js'
import { demand } from '../options.js'

type Address = { host: string; port: number } | { path: string }

interface Permissions {
  mode: number
  owner?: { uid: number; gid: number }
}

const HOST_AND_PORT = /^(?:\[([\w:.%-]+)\]|([\w.-]+)):(\d{1,5})$/
/** The least of Linux and macOS. Node would cut a longer path short without a word. */
const MAX_PATH_BYTES = 103
const LOOPBACK = /^(::1$|(::ffff:)?127\.)/
const HINTS: Record<string, string> = {
  EADDRINUSE: 'it is in use. Stop what listens there, or give --listen another address.',
  EADDRNOTAVAIL: 'it is not an address of this machine.',
  ENOTFOUND: 'the name is not known.',
  ENOTSOCK: 'a file that is no socket is there. Give --listen another path.',
  ENOENT: 'its folder is missing. Create it.',
  EACCES:
    'permission is denied. Choose a port above 1023, or a folder that this account may write.',
  EPERM: 'this account may not replace the socket, or give it that --owner.'
}

export function addressIn(text: string): Address {
  if (text.includes('/') || text.endsWith('.sock')) {
    demand(!text.includes('://'), '--listen takes no URL. Give HOST:PORT, such as 127.0.0.1:4004.')
    const path = resolve(text.replace(/^unix:/, ''))
    const isShort = Buffer.byteLength(path) <= MAX_PATH_BYTES
    demand(isShort, `The path of a socket may have ${MAX_PATH_BYTES} bytes at most.`)
    return { path }
  }
  const [, ipv6, host = ipv6, port] = HOST_AND_PORT.exec(text) ?? []
  demand(
    host && Number(port) < 2 ** 16,
    '--listen must be HOST:PORT, such as 127.0.0.1:4004 or [::1]:4004, or the path of a socket.'
  )
  return { host, port: Number(port) }
}

function nameOf(address: Address): string {
  if ('path' in address) return address.path
  const { host, port } = address
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}

/** A process that was killed leaves its socket's file behind. */
async function removeIfStale(path: string): Promise<void> {
  const file = ifPossible(() => lstatSync(path))
  if (file === undefined) return
  if (!file.isSocket()) throw Object.assign(new Error(), { code: 'ENOTSOCK' })
  const probe = connect(path)
  const outcome = await once(probe, 'connect').catch(codeOf)
  probe.destroy()
  if (outcome === 'ECONNREFUSED') unlinkSync(path)
}

async function listenOnSocket(
  server: Server,
  path: string,
  { mode, owner }: Permissions
): Promise<void> {
  // Node reports a missing folder as a lack of permission.
  lstatSync(resolve(path, '..'))
  await removeIfStale(path)
  // So that the socket never has another mode.
  const umask = process.umask(0o777 & ~mode)
  server.listen({ path })
  process.umask(umask)
  await once(server, 'listening')
  if (owner) chownSync(path, owner.uid, owner.gid)
}

/** Resolves to the address as it was bound, and to whether other machines may reach it. */
export async function listen(
  server: Server,
  address: Address,
  permissions: Permissions
): Promise<{ name: string; isLocal: boolean }> {
  try {
    if ('path' in address) {
      await listenOnSocket(server, address.path, permissions)
      return { name: address.path, isLocal: true }
    }
    await once(server.listen(address), 'listening')
    const { address: host, port } = server.address() as AddressInfo
    return { name: `http://${nameOf({ host, port })}`, isLocal: LOOPBACK.test(host) }
  } catch (error) {
    const hint = HINTS[codeOf(error)] ?? `${codeOf(error)}. Check --listen.`
    throw permanentError(`Cannot listen on ${nameOf(address)}: ${hint}`)
  }
}
