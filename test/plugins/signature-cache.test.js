import t from '../support/tap.js'
import { SignatureCache } from '../../dist/core/tokens/signature-cache.js'

/** A cache that is full, and takes in no more claims. A token here is "user.serial.signature". */
function fullCache(t, users) {
  t.capture(Math, 'random', () => 0.5)
  const verified = []
  const decode = (token) => ({ user: token.split('.')[0], tokenId: token.split('.')[1] })
  function read(token) {
    verified.push(token)
    return token.endsWith('.good') ? decode(token) : undefined
  }
  const cache = new SignatureCache(1, { read, decode }, (user) => users[user])
  cache.claimsOf('filler.1.good')
  verified.length = 0
  return { cache, verified }
}

t.test("beyond its size, a user's latest token has its signature checked once", async (t) => {
  const { cache, verified } = fullCache(t, { pump: {} })
  for (const tokenId of ['1', '1', '1', '2', '2']) {
    t.strictSame(cache.claimsOf(`pump.${tokenId}.good`), { user: 'pump', tokenId })
  }
  t.strictSame(verified, ['pump.1.good', 'pump.2.good'])
})

t.test(
  'so has a token that came before its user was cached, until that is forgotten',
  async (t) => {
    const users = {}
    const { cache, verified } = fullCache(t, users)
    cache.claimsOf('pump.1.good')
    users.pump = {}
    cache.noteIn(users.pump, 'pump.1.good')
    t.ok(cache.claimsOf('pump.1.good'))
    t.equal(verified.length, 1)

    delete users.pump
    t.ok(cache.claimsOf('pump.1.good'))
    t.equal(verified.length, 2)
  }
)

t.test('a bad signature is never remembered, and does not push out a good one', async (t) => {
  const { cache, verified } = fullCache(t, { pump: {} })
  t.ok(cache.claimsOf('pump.1.good'))
  for (const time of ['first', 'second']) t.equal(cache.claimsOf('pump.1.bad'), undefined, time)
  t.ok(cache.claimsOf('pump.1.good'))
  t.strictSame(verified, ['pump.1.good', 'pump.1.bad', 'pump.1.bad'])
})
