import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** A TCP relay in front of a database, whose connections can go silent: open, but for ever without an answer. */
export async function startRelay (t, databaseUrl) {
  const target = new URL(databaseUrl)
  const sockets = new Set()
  let silent = false
  const server = createServer({ noDelay: true }, (client) => {
    sockets.add(client.on('error', () => {}))
    if (silent) return
    const upstream = connect({ port: target.port || 5432, host: target.hostname, noDelay: true }).on('error', () => {})
    sockets.add(upstream)
    client.pipe(upstream).pipe(client)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => {
    server.close()
    sockets.forEach((socket) => socket.destroy())
  })

  const url = new URL(databaseUrl)
  url.host = `127.0.0.1:${server.address().port}`
  return {
    url: url.href,
    silence () {
      silent = true
      sockets.forEach((socket) => socket.unpipe().pause())
    },
    /** New connections work again. The silent ones stay silent, as after a failover. */
    restore () { silent = false }
  }
}
