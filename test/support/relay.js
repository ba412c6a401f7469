import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { PassThrough, Transform } from 'node:stream'

function delayLine(delayMs) {
  if (delayMs === 0) return new PassThrough()
  return new Transform({
    transform(bytes, _encoding, done) {
      setTimeout(() => this.push(bytes), delayMs)
      done()
    },
    flush: (done) => setTimeout(done, delayMs)
  })
}

/** A TCP relay in front of a database. `delayMs` is for each way, and `connectMs` comes first. */
export async function startRelay(t, databaseUrl, { delayMs = 0, connectMs = 0 } = {}) {
  let target = new URL(databaseUrl)
  let silent = false
  let onSend
  const sockets = new Set()
  const drop = () => sockets.forEach((socket) => socket.destroy())

  function pass(client) {
    const upstream = connect({ port: target.port || 5432, host: target.hostname, noDelay: true })
    sockets.add(upstream.on('error', () => {}))
    client.on('data', (bytes) =>
      onSend?.(bytes.toString('latin1'), {
        drop: () => client.destroy(),
        silence: () => upstream.unpipe().pause()
      })
    )
    client.pipe(delayLine(delayMs)).pipe(upstream).pipe(delayLine(delayMs)).pipe(client)
  }

  const server = createServer({ noDelay: true }, (client) => {
    sockets.add(client.on('error', () => {}))
    if (!silent) setTimeout(() => client.destroyed || pass(client), connectMs)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => {
    server.close()
    drop()
  })

  const url = new URL(databaseUrl)
  url.host = `127.0.0.1:${server.address().port}`
  return {
    url: url.href,
    drop,
    /** The listener gets what a client sends, and can drop or silence that one connection. */
    intercept(listener) {
      onSend = listener
    },
    /** Connections stay open, but never get an answer. */
    silence() {
      silent = true
      sockets.forEach((socket) => socket.unpipe().pause())
    },
    /** New connections work again. The silent ones stay silent, as after a failover. */
    restore() {
      silent = false
    },
    redirect(otherUrl) {
      target = new URL(otherUrl)
      drop()
    }
  }
}
