import { createHmac, createPublicKey, generateKeyPairSync, verify } from 'node:crypto'
import t from '../support/tap.js'
import { claimsOf } from '../support/client.js'
import { SECRET, startHost } from '../support/host.js'

const PEM = {
  publicKeyEncoding: { type: 'spki', format: 'pem' },
  privateKeyEncoding: { type: 'pkcs8', format: 'pem' }
}
const pair = (type, options) => generateKeyPairSync(type, { ...options, ...PEM })
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
const jwks = async (api) => (await api.call('GET', '/.well-known/jwks.json')).body.keys

function signWithHmac(claims, key = SECRET, bits = 512) {
  const signed = `${encode({ alg: `HS${bits}`, typ: 'JWT' })}.${encode(claims)}`
  return `${signed}.${createHmac(`sha${bits}`, key).update(signed).digest('base64url')}`
}

t.test('a token needs our algorithm, our key and every claim', async (t) => {
  const api = await startHost(t)
  const claims = claimsOf(await api.token(await api.create()))
  t.strictSame(await api.statuses(signWithHmac(claims)), [200], 'the secret is used as typed')
  const forged = [
    signWithHmac(claims, SECRET + 'x'),
    signWithHmac(claims, SECRET, 256),
    `${encode({ alg: 'none' })}.${encode(claims)}.`,
    ...Object.keys(claims).map((name) => signWithHmac({ ...claims, [name]: undefined })),
    ...[
      { iss: 'other' },
      { aud: 'other' },
      { typ: 'refresh' },
      { sub: { $ne: null } },
      { sub: 'a\0b' },
      { exp: '9999999999' }
    ].map((odd) => signWithHmac({ ...claims, ...odd }))
  ]
  t.strictSame(
    await api.statuses(...forged),
    forged.map(() => 401)
  )
  t.strictSame(await jwks(api), [], 'a secret is never published')
})

t.test('the audience defaults to the issuer', async (t) => {
  for (const [options, expected] of [
    [{ issuer: 'fleet' }, ['fleet', 'fleet']],
    [{ audience: 'collector' }, ['poa_backend', 'collector']]
  ]) {
    const api = await startHost(t, options)
    const token = await api.token(await api.create())
    t.strictSame(
      [claimsOf(token).iss, claimsOf(token).aud, ...(await api.statuses(token))],
      [...expected, 200]
    )
  }
})

t.test('a secret is changed in a rolling restart with no token refused', async (t) => {
  const next = 'n'.repeat(64)
  const before = await startHost(t)
  const { database } = before
  const stages = [
    before,
    await startHost(t, { database, verifyKeys: [next] }),
    await startHost(t, { database, secret: next, verifyKeys: [SECRET] }),
    await startHost(t, { database, secret: next })
  ]
  const user = await before.create()
  const tokens = await Promise.all(stages.map((stage) => stage.token(user)))
  t.strictSame(await Promise.all(stages.map((stage) => stage.statuses(...tokens))), [
    [200, 200, 401, 401],
    [200, 200, 200, 200],
    [200, 200, 200, 200],
    [401, 401, 200, 200]
  ])
})

function warnedOptions({ logs }) {
  return logs.filter(({ level, option }) => level === 40 && option).map(({ option }) => option)
}

t.test('a padded secret signs as typed, warns, and checks trimmed too', async (t) => {
  const plain = await startHost(t)
  const user = await plain.create()
  const plainToken = await plain.token(user)
  t.strictSame(warnedOptions(plain), [])

  const padded = [`${SECRET}\n`, `${SECRET}\r\n`, ` ${SECRET} `, Buffer.from(`${SECRET}\n`)]
  for (const secret of padded) {
    const api = await startHost(t, { database: plain.database, secret })
    const token = await api.token(user)
    t.equal(token, signWithHmac(claimsOf(token), secret))
    t.strictSame(await api.statuses(token, plainToken), [200, 200])
    t.strictSame(warnedOptions(api), ['secret'])
    t.notMatch(JSON.stringify(api.logs), SECRET)
  }

  const verifyKeys = [pair('ed25519').publicKey, `${SECRET} \n`]
  const api = await startHost(t, { database: plain.database, secret: 'n'.repeat(64), verifyKeys })
  const forms = [`${SECRET} \n`, `${SECRET} `, SECRET]
  const tokens = forms.map((key) => signWithHmac(claimsOf(plainToken), key))
  t.strictSame(await api.statuses(...tokens), [200, 200, 200])
  t.strictSame(warnedOptions(api), ['verifyKeys[1]'])
})

t.test('trimming gives no short key, and leaves raw bytes alone', async (t) => {
  const cases = [
    [Buffer.alloc(63, 'a'), ['secret']],
    [Buffer.alloc(64, 0xff), []]
  ]
  for (const [trimmed, warned] of cases) {
    const api = await startHost(t, { secret: Buffer.concat([trimmed, Buffer.from('\n')]) })
    const token = await api.token(await api.create())
    t.strictSame(await api.statuses(token, signWithHmac(claimsOf(token), trimmed)), [200, 401])
    t.strictSame(warnedOptions(api), warned)
  }
})

for (const [alg, digest, keys] of [
  ['EdDSA', null, pair('ed25519')],
  ['ES256', 'sha256', pair('ec', { namedCurve: 'P-256' })],
  ['RS256', 'sha256', pair('rsa', { modulusLength: 2048 })]
]) {
  t.test(`a private key signs with ${alg}, and only its public half is published`, async (t) => {
    const api = await startHost(t, { secret: undefined, privateKey: keys.privateKey })
    const token = await api.token(await api.create())
    const [jwk, ...others] = await jwks(api)
    t.strictSame(
      [claimsOf(token, 0), others, jwk.alg, jwk.use, jwk.d],
      [{ alg, typ: 'JWT', kid: jwk.kid }, [], alg, 'sig', undefined]
    )
    const dot = token.lastIndexOf('.')
    t.ok(
      verify(
        digest,
        Buffer.from(token.slice(0, dot)),
        { key: createPublicKey({ key: jwk, format: 'jwk' }), dsaEncoding: 'ieee-p1363' },
        Buffer.from(token.slice(dot + 1), 'base64url')
      )
    )
    t.strictSame(
      await api.statuses(token, signWithHmac(claimsOf(token), keys.publicKey)),
      [200, 401],
      'the public key is no HMAC secret'
    )

    for (const extra of [keys.publicKey, Buffer.from(keys.privateKey)]) {
      const checker = await startHost(t, { database: api.database, verifyKeys: [extra] })
      t.strictSame(
        [
          await checker.statuses(token, signWithHmac(claimsOf(token), keys.publicKey)),
          await jwks(checker)
        ],
        [[200, 401], [jwk]]
      )
    }
  })
}

t.test('the second signature that ECDSA allows does not revive a banned token', async (t) => {
  const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n
  const api = await startHost(t, {
    secret: undefined,
    privateKey: pair('ec', { namedCurve: 'P-256' }).privateKey
  })
  const token = await api.token(await api.create())
  const signature = Buffer.from(token.split('.')[2], 'base64url').toString('hex')
  const mirrored =
    signature.slice(0, 64) +
    (ORDER - BigInt('0x' + signature.slice(64))).toString(16).padStart(64, '0')
  const twin = token.replace(/[^.]+$/, Buffer.from(mirrored, 'hex').toString('base64url'))
  t.strictSame(await api.statuses(twin), [200])
  await api.auth.banToken(token)
  t.strictSame(await api.statuses(token, twin), [401, 401])
})

t.test('a weak or misplaced key fails at boot', async (t) => {
  const ed = pair('ed25519')
  const cases = [
    [
      { secret: undefined, privateKey: pair('rsa', { modulusLength: 1024 }).privateKey },
      /"privateKey" must be/
    ],
    [
      { secret: undefined, privateKey: pair('ec', { namedCurve: 'P-384' }).privateKey },
      /"privateKey" must be/
    ],
    [
      { secret: undefined, privateKey: ed.publicKey },
      /"privateKey" is not an unencrypted private key/
    ],
    [{ privateKey: ed.privateKey }, /"privateKey" cannot be used together/],
    [{ secret: ed.publicKey }, /"secret" holds a PEM key/],
    [{ verifyKeys: [SECRET, 'short'] }, /"verifyKeys\[1\]" has 5 bytes/]
  ]
  for (const [options, message] of cases) {
    await t.rejects(startHost(t, { database: ':memory:', ...options }), message)
  }
})
