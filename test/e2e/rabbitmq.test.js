import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/server.js'
import { startIssuer } from './issuer.js'
import { startRabbit } from './rabbitmq.js'
import { succeed } from './support.js'

const PUBLISHER = join(ROOT, 'test/e2e/publisher.py')

t.test('RabbitMQ lets an agent publish where its scopes allow, and nowhere else', async (t) => {
  const server = await startIssuer(t, { JWT_AUDIENCE: 'rabbitmq' })
  const port = await startRabbit(t, server)
  const publish = (token, exchange, key) =>
    succeed('/usr/bin/python3', [PUBLISHER], {
      input: JSON.stringify({ port, token, exchange, key })
    })
  const scopes = ['rabbitmq.write:%2F/amq.topic/north.*']
  const token = await server.token(await server.create({ 'user-name': 'sensor', scopes }))
  const plain = await server.token(await server.create())

  t.equal(await publish(token, 'amq.topic', 'north.heat'), 'published\n')
  t.match(await publish(token, 'amq.topic', 'south.heat'), /^ACCESS_REFUSED.*topic 'south.heat'/)
  t.match(await publish(token, 'amq.direct', 'north.heat'), /^ACCESS_REFUSED.*'amq.direct'/)
  t.equal(await publish(plain, 'amq.topic', 'north.heat'), 'login refused\n')

  const missigned = token.replace(/[^.]+$/, plain.split('.')[2])
  t.equal(await publish(missigned, 'amq.topic', 'north.heat'), 'login refused\n')

  t.equal((await server.admin('POST', '/blacklist/user', { user: 'sensor' })).status, 200)
  t.equal(await publish(token, 'amq.topic', 'north.heat'), 'published\n', 'it sees no ban')
})
