import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { eventually } from '../support/host.js'
import { launch, ROOT } from '../support/server.js'
import { startIssuer } from './issuer.js'
import { startRabbit } from './rabbitmq.js'
import { succeed } from './support.js'

const PUBLISHER = join(ROOT, 'test/e2e/publisher.py')
const CONSUMER = join(ROOT, 'test/e2e/consumer.py')

const server = await startIssuer(t, { JWT_AUDIENCE: 'rabbitmq' })
const { port, control } = await startRabbit(t, server)
const publish = (token, exchange, key) =>
  succeed('/usr/bin/python3', [PUBLISHER], {
    input: JSON.stringify({ port, token, exchange, key })
  })

t.test('RabbitMQ lets an agent publish where its scopes allow, and nowhere else', async (t) => {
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

t.test('a consumer outlives its ban and its token, until its connection is closed', async (t) => {
  const brief = await startIssuer(t, {
    JWT_AUDIENCE: 'rabbitmq',
    JWT_ISSUER: server.issuer,
    JWT_PRIVATE_KEY_FILE: server.keyFile,
    JWT_TTL: '6s'
  })
  const scopes = ['rabbitmq.configure:*/*', 'rabbitmq.read:*/*', 'rabbitmq.write:*/*']
  const sender = await server.token(await server.create({ scopes }))
  const token = await brief.token(await brief.create({ 'user-name': 'berlin-7', scopes }))
  const consumer = launch('/usr/bin/python3', [CONSUMER], {
    input: JSON.stringify({ port, token })
  })
  t.teardown(() => consumer.stop())
  await eventually(() => consumer.stdout.includes('consuming'), 30_000)

  t.equal((await brief.admin('POST', '/blacklist/user', { user: 'berlin-7' })).status, 200)
  await eventually(async () => {
    await sleep(1000)
    return (await publish(token, 'amq.fanout', 'early')) === 'login refused\n'
  }, 60_000)
  t.equal(await publish(sender, 'amq.fanout', 'late'), 'published\n')
  await eventually(() => consumer.stdout.includes('received late'), 30_000)

  await control('close_all_user_connections', 'berlin-7', 'banned')
  await eventually(() => consumer.ended, 30_000)
  t.match(consumer.stdout, /received late\nCONNECTION_FORCED - banned\n$/)
})
