import { once } from 'node:events'
import { connect } from 'node:tls'
import { ADMIN, basic } from './client.js'

/**
 * A TLS connection that the test writes to by hand. `closed` resolves to all that the server sent.
 */
export async function rawConnection(server, options) {
  const socket = connect({ host: 'localhost', port: server.port, ca: server.ca, ...options })
  await once(socket, 'secureConnect')
  let received = ''
  socket
    .on('data', (bytes) => {
      received += bytes
    })
    .on('error', () => {})
  return { socket, closed: new Promise((resolve) => socket.on('close', () => resolve(received))) }
}

/** The head of an admin's POST /user, whose body of two bytes has yet to come. */
export const CREATE_HEAD = [
  'POST /user HTTP/1.1',
  'Host: x',
  `Authorization: ${basic(ADMIN)}`,
  'Content-Type: application/json',
  'Content-Length: 2',
  '\r\n'
].join('\r\n')
