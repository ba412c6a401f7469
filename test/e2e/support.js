import { existsSync } from 'node:fs'
import { connect } from 'node:net'
import { delimiter, isAbsolute, join } from 'node:path'
import { eventually } from '../support/host.js'
import { launch, ROOT } from '../support/server.js'

export const PEERS = join(ROOT, 'test/e2e/node_modules/.bin')

/** A program that Debian lacks is named by a setting. Without that, its tests are skipped. */
export function optionalProgram(setting) {
  const path = process.env[setting]
  return { path, skip: !path && `${setting} does not name the program` }
}

export function program(name) {
  if (isAbsolute(name)) return name
  const found = [...process.env.PATH.split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find(existsSync)
  if (found === undefined) throw new Error(`${name} is not installed; .ci/run lists the packages`)
  return found
}

/** Resolves to the command's output, and fails with it where the command fails. */
export async function succeed(command, args, options) {
  const { code, stdout, stderr } = await launch(command, args, options).exited
  if (code !== 0) {
    throw new Error(`${command} ${args.join(' ')} ended with ${code}:\n${stdout}${stderr}`)
  }
  return stdout
}

/** Starts a peer, and waits until it listens on the port. Resolves to its process. */
export async function startPeer(t, port, name, args, options) {
  const run = launch(program(name), args, options)
  t.teardown(() => run.stop())
  await eventually(
    () =>
      new Promise((resolve, reject) => {
        if (run.ended) reject(new Error(`${name} did not start: ${run.stderr}`))
        const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy()))
        socket.on('error', () => resolve(false))
      })
  )
  return run
}
