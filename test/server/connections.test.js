import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import t from '../support/tap.js'
import { Listener } from '../../dist/server/listener/index.js'
import { createClient } from '../support/client.js'
import { eventually, times } from '../support/host.js'

const GET = 'GET / HTTP/1.1\r\nHost: x\r\n\r\n'
const statusesIn = (text) => [...text.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, code]) => Number(code))

async function listen(t, handler) {
  const listener = await Listener.open({ hostname: '127.0.0.1', port: 0, names: {} }, handler)
  t.teardown(() => listener.close(0))
  return listener
}

/** `closed` rejects on a reset. */
async function open({ port }) {
  const socket = connect(port, '127.0.0.1')
  const connection = { socket, received: '' }
  socket.on('data', (bytes) => {
    connection.received += bytes
  })
  connection.closed = once(socket, 'close').then(() => connection.received)
  await once(socket, 'connect')
  return connection
}

t.test('a request that was refused early gets no second reply for its broken body', async (t) => {
  const client = await open(await listen(t, (_request, response) => response.writeHead(401).end()))
  client.socket.write('POST / HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n')
  await eventually(() => client.received)
  client.socket.write('no chunk\r\n')
  t.strictSame(statusesIn(await client.closed), [401])
})

t.test('nonsense behind a request does not take the place of its reply', async (t) => {
  const client = await open(await listen(t, (_, response) => setTimeout(() => response.end(), 20)))
  client.socket.write(GET + 'nonsense\r\n\r\n')
  t.strictSame(statusesIn(await client.closed), [200, 400])
})

t.test('on closing, a connection between two requests gets one more reply', async (t) => {
  const listener = await listen(t, (_request, response) => response.end())
  const [busy, unused] = await times(2, () => open(listener))
  for (const { socket } of [busy, unused]) socket.write(GET)
  await eventually(() => busy.received && unused.received)
  const closed = listener.close(600_000)
  busy.socket.write(GET)
  t.match(await busy.closed, /^HTTP\/1.1 200 .*keep-alive.*HTTP\/1.1 200 .*connection: close/is)
  t.strictSame(statusesIn(await unused.closed), [200])
  await closed
})

t.test('on closing, each request that ran gets its reply, and no later one runs', async (t) => {
  const held = []
  const listener = await listen(t, (_request, response) => held.push(response))
  const client = await open(listener)
  client.socket.write(GET + GET)
  await eventually(() => held.length === 2)
  const closed = listener.close(600_000)
  client.socket.write(GET)
  await sleep(50)
  // The server has yet to read this when it ends the connection.
  client.socket.write(GET)
  for (const response of held) response.end()
  const received = await client.closed
  t.strictSame([statusesIn(received), held.length], [[200, 200], 2])
  t.match(received, /keep-alive.*connection: close/is)
  await closed
})

t.test('on closing, no busy keep-alive client is reset', async (t) => {
  let served = 0
  const listener = await listen(t, (_request, response) => response.end(String(served++)))
  const lastReplies = times(8, async () => {
    const client = createClient(`http://127.0.0.1:${listener.port}`)
    while (true) {
      const { status, headers } = await client.call('GET', '/')
      if (headers.connection === 'close') return status
    }
  })
  await eventually(() => served > 200)
  const [statuses] = await Promise.all([lastReplies, listener.close(600_000)])
  t.strictSame(statuses, Array(8).fill(200))
})

t.test('silence ends a connection only while no reply is being worked on', async (t) => {
  let silences = 0
  const listener = await listen(t, ({ socket, url }, response) => {
    // In place of the two minutes.
    socket.setTimeout(20)
    if (url === '/begun') response.write('a part')
    if (url !== '/') return
    socket.on('timeout', () => ++silences === 3 && response.end())
  })
  const [working, begun, stalled] = await times(3, () => open(listener))
  working.socket.write(GET.replace('Host: x', 'Host: x\r\nConnection: close'))
  begun.socket.write(GET.replace('/', '/begun'))
  stalled.socket.write('POST /stalled HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\n{')
  t.strictSame(statusesIn(await working.closed), [200])
  t.match(await begun.closed, /a part\r\n$/)
  t.equal(await stalled.closed, '')
})
