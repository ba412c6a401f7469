import { join } from 'node:path'
import t from 'tap'
import { ROOT, startServer } from '../support/server.js'
import { optionalProgram, succeed } from './support.js'

const { path: node, skip } = optionalProgram('NODE_24')

const CLIENT = `
  const [port, ecdhCurve] = process.argv.slice(1)
  const socket = tls.connect({ host: '127.0.0.1', port, ecdhCurve }, () => {
    console.log(socket.getProtocol())
    socket.destroy()
  })`

t.test('on Node 24, a client may insist on any of our key exchanges', { skip }, async (t) => {
  const command = [node, join(ROOT, 'dist/cli/main.js')]
  const server = await startServer(t, { HOST: '127.0.0.1' }, { command })
  const env = { NODE_EXTRA_CA_CERTS: server.certFile }
  for (const group of ['X25519MLKEM768', 'X25519', 'P-256', 'P-384']) {
    const args = ['-e', CLIENT, String(server.port), group]
    t.equal(await succeed(node, args, { env }), 'TLSv1.3\n', group)
  }
})
