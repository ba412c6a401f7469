import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

export interface Relay {
  port: number
  /** What it adds to a round trip, half each way. Lowering it while in use would reorder bytes. */
  roundTripMs: number
  close: () => void
}

/** Stands before a port of loopback, to make it seem far away. */
export async function startRelay(port: number): Promise<Relay> {
  function forward(from: Socket, to: Socket): void {
    const later = (act: () => void): void => {
      if (relay.roundTripMs === 0) act()
      else setTimeout(act, relay.roundTripMs / 2)
    }
    from
      .on('data', (bytes: Buffer) => later(() => to.write(bytes)))
      .on('close', () => later(() => to.end()))
      .on('error', () => to.destroy())
  }

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true })
    forward(client, upstream)
    forward(upstream, client)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const relay: Relay = {
    port: (server.address() as AddressInfo).port,
    roundTripMs: 0,
    close: () => server.close()
  }
  return relay
}
