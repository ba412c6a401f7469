// A primary with a synchronous standby, the ways in which it fails, and HAProxy in front of both.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { connect } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { scratchFolder, sql } from './database.js'
import { eventually } from './host.js'
import { startCluster, startStandby } from './postgres.js'
import { freePort, launch } from './server.js'

/** Gives nothing for a process that has ended. */
function parentOf(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8')
    const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    return state === 'Z' ? undefined : Number(parent)
  } catch {
    return undefined
  }
}

function signal(pids, name) {
  for (const pid of pids) {
    try {
      process.kill(pid, name)
    } catch (error) {
      if (error.code !== 'ESRCH') throw error
    }
  }
}

/** Adds what can befall a cluster's whole machine. */
function fallible(t, cluster) {
  const pidFile = join(cluster.data, 'postmaster.pid')
  let frozen = []

  /** Each child has a process group of its own. The postmaster stops first, to fork no more. */
  function freeze() {
    const postmaster = parseInt(readFileSync(pidFile, 'utf8'))
    signal([postmaster], 'SIGSTOP')
    const children = readdirSync('/proc')
      .map(Number)
      .filter((pid) => pid > 0 && parentOf(pid) === postmaster)
    signal(children, 'SIGSTOP')
    frozen = [...children, postmaster]
  }

  const thaw = () => signal(frozen.splice(0), 'SIGCONT')

  async function kill() {
    freeze()
    const pids = frozen.splice(0)
    signal(pids, 'SIGKILL')
    await eventually(() => pids.every((pid) => parentOf(pid) === undefined))
    // Where nothing reaps the postmaster, its successor would take it for alive.
    await rm(pidFile)
  }

  async function discard() {
    thaw()
    if (existsSync(pidFile)) await cluster.stop('immediate')
    await rm(cluster.data, { recursive: true, force: true })
  }

  t.teardown(discard)
  return { ...cluster, freeze, thaw, kill, discard }
}

/** From here on, the primary acknowledges only what this standby has. */
export async function startSynchronousStandby(t, primary, port) {
  const standby = fallible(t, await startStandby(primary, port))
  await primary.set('synchronous_standby_names', '*')
  const inStep = "select 1 from pg_stat_replication where sync_state = 'sync'"
  await eventually(async () => (await sql(primary.url, inStep)).length > 0)
  return standby
}

/** Adds a second host to a URL of one. */
export const withHost = (url, { port }) => url.replace(/@[^/]+/, `$&,127.0.0.1:${port}`)

/** `url` lists both hosts, the primary first. */
export async function startPair(t) {
  const primary = fallible(t, await startCluster())
  const standby = await startSynchronousStandby(t, primary)
  return { primary, standby, url: withHost(primary.url, standby) }
}

/** `pointAt` sends new connections to another cluster, and leaves the old ones open. */
export async function startHaproxy(t, cluster) {
  const [folder, port] = [scratchFolder(), await freePort()]
  const [settings, control] = [join(folder, 'haproxy.cfg'), join(folder, 'control')]
  writeFileSync(
    settings,
    `global
      maxconn 200
      stats socket ${control} level admin
    listen postgres
      mode tcp
      bind 127.0.0.1:${port}
      timeout connect 5s
      timeout client 30m
      timeout server 30m
      server primary 127.0.0.1:${cluster.port}\n`
  )
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const haproxy = launch('haproxy', ['-db', '-f', settings], { env })
  t.teardown(() => haproxy.stop('SIGKILL'))

  const url = cluster.url.replace(`:${cluster.port}/`, `:${port}/`)
  await eventually(() => {
    if (haproxy.ended) throw new Error(`HAProxy did not start: ${haproxy.stderr}`)
    return sql(url, 'select 1').catch(() => false)
  })

  async function pointAt(server) {
    const socket = connect(control)
    socket.write(`set server postgres/primary addr 127.0.0.1 port ${server.port}\n`)
    const answer = await text(socket)
    if (!answer.includes('port changed')) throw new Error(`HAProxy did not move: ${answer}`)
  }
  return { url, pointAt }
}

/** Repeats a request for as long as it gets 503, as a client should. Gives the reply. */
export function answered(request, timeoutMs = 40_000) {
  return eventually(async () => {
    const reply = await request()
    return reply.status !== 503 && reply
  }, timeoutMs)
}

/** A new user, with a token that this replica has checked, and so remembers. */
export async function enrol(api, fields) {
  const user = await api.create(fields)
  const token = await api.token(user)
  const { status } = await api.check(token)
  if (status !== 200) throw new Error(`a new token got ${status}`)
  return { ...user, token }
}
