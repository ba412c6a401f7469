import { generateKeyPairSync } from 'node:crypto'
import fc from 'fast-check'
import { nameProblem } from '../../dist/core/api/fields.js'
import { checkConditions, failedCondition } from '../../dist/core/trusts/conditions.js'
import { checkIssuer, checkIssuerCa, checkJwks } from '../../dist/core/trusts/issuer.js'
import { userNameFor } from '../../dist/core/trusts/user-names.js'
import { selfSignedPair } from '../support/certificates.js'
import t from '../support/tap.js'

const invalid = (message) => ({ code: 'invalid_field', message })

t.test('conditions that mean the same are stored the same', async (t) => {
  const checked = checkConditions({ ref: ['b', 'a', 'b'], id: [4711], '/a/b': true })
  t.equal(JSON.stringify(checked), '{"/a/b":"true","id":"4711","ref":["a","b"]}')
})

t.test('conditions that are unclear, or would let everyone in, are refused', async (t) => {
  const many = (count) => Array.from({ length: count }, (_, index) => `c${index}`)
  for (const [claims, message] of [
    [['sub'], /must be an object/],
    [{}, /besides iss and aud/],
    [{ iss: 'a', '/iss': 'a', aud: 'b', '/aud/0': 'b' }, /besides iss and aud/],
    ...['*', '/*', 'repo*', 'a:*:b', 'a/**', 'a*/*'].map((sub) => [{ sub }, /star/]),
    [{ sub: '' }, /1 to 500/],
    [{ sub: [] }, /1 to 100 values/],
    [{ sub: many(101) }, /1 to 100 values/],
    ...[null, {}, [['a']], 2 ** 53, NaN].map((id) => [{ id }, /"id" must be a string/]),
    [{ '/a~b': 'a' }, /JSON Pointer/],
    [{ 'a\n': 'a' }, /control/],
    [JSON.parse('{"__proto__":"a"}'), /__proto__/],
    [Object.fromEntries(many(21).map((name) => [name, 'a'])), /at most 20/]
  ]) {
    t.throws(() => checkConditions(claims), invalid(message), JSON.stringify(claims).slice(0, 60))
  }
})

t.test('a condition holds only for what the token itself says', async (t) => {
  const claims = JSON.parse(`{
    "sub": "repo:acme/app:ref:main", "id": 4711, "big": 9007199254740993, "protected": true,
    "groups": ["a", 7, ["b"]], "none": null, "https://a.example/role": "x",
    "kubernetes.io": { "namespace": "prod", "a/~1": "y" }
  }`)
  const holds = ([name, value]) => failedCondition({ [name]: value }, claims) === undefined
  const good = [
    ['sub', 'repo:acme/*'],
    ['sub', ['other', 'repo:acme/app:*']],
    ['id', '4711'],
    ['protected', 'true'],
    ['groups', '7'],
    ['/groups/0', 'a'],
    ['https://a.example/role', 'x'],
    ['/kubernetes.io/namespace', 'prod'],
    ['/kubernetes.io/a~1~01', 'y']
  ]
  const bad = [
    ['sub', 'repo:acme/app'],
    ['sub', 'repo:acme/app/*'],
    ['sub', 'acme/*'],
    ['sub', 'REPO:acme/*'],
    ['big', '9007199254740992'],
    ['groups', 'b'],
    ['none', 'null'],
    ['absent', 'undefined'],
    ['kubernetes.io', '[object Object]'],
    ['/groups/length', '3'],
    ['/sub/0', 'r'],
    ['/constructor/name', 'Object']
  ]
  t.strictSame([...good, ...bad].filter(holds), good)
  t.equal(failedCondition({ id: '4711', protected: 'false' }, claims), 'protected')
})

t.test('only public keys for signatures are kept, and no error quotes a key', async (t) => {
  const jwkOf = (key) => key.export({ format: 'jwk' })
  const pair = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const good = { ...jwkOf(pair.publicKey), kid: 'a' }
  const useless = [
    null,
    { ...good, use: 'enc' },
    { ...good, x: 'AAAA' },
    jwkOf(generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey),
    jwkOf(generateKeyPairSync('x25519').publicKey)
  ]
  t.strictSame(checkJwks({ keys: [...useless, { ...good, x5c: ['a'] }] }), { keys: [good] })
  t.throws(() => checkJwks({ keys: useless }), invalid(/must have a public key/))
  t.throws(() => checkJwks(good), invalid(/"keys"/))
  for (const secret of [jwkOf(pair.privateKey), { kty: 'oct', k: 'c2VjcmV0' }]) {
    const message = /^jwks must hold only public keys, but has a private or a shared one\.$/
    t.throws(() => checkJwks({ keys: [good, secret] }), invalid(message))
  }
})

t.test('discovery needs an HTTPS issuer, and its CA is certificates alone', async (t) => {
  t.equal(checkIssuer('https://a.example/b/', false), 'https://a.example/b/')
  t.equal(checkIssuer('kubernetes/serviceaccount', true), 'kubernetes/serviceaccount')
  for (const issuer of [
    'http://localhost',
    'a.example',
    'https://u:p@a',
    'https://a?',
    'https:a'
  ]) {
    t.throws(() => checkIssuer(issuer, false), invalid(/https:/), issuer)
  }
  const { cert, key } = await selfSignedPair('issuer')
  const saved = `\uFEFFsubject=issuer\n${cert}`.replace(/\r?\n/g, '\r\n')
  t.equal(checkIssuerCa(saved), checkIssuerCa(cert))
  t.throws(() => checkIssuerCa(cert + key), invalid(/private key/))
  t.throws(() => checkIssuerCa(cert.replace('MII', 'AAA')), invalid(/PEM/))
  t.throws(() => checkIssuerCa('ca.pem'), invalid(/PEM/))
})

t.test('names are readable, and never change, as bans hang on them', async (t) => {
  t.equal(userNameFor('k8s', 'system:serviceaccount:a:b'), 'k8s/system~serviceaccount~a~b')
  t.equal(userNameFor('ci', '../a b'), 'ci/_/a_b=7-TmCbFpxcisoM-ukTQMVq')
})

t.test('every value has a valid name of its own', async (t) => {
  const unit = fc.constantFrom(...'aA:~=_./ \n\u00e9\u0301', '\ud800', '\ud801', 'x'.repeat(29))
  const values = fc.sample(fc.string({ unit, minLength: 1 }), { seed: 1, numRuns: 3000 })
  for (const trust of ['t', 't'.repeat(40)]) {
    // A value may also imitate the name that another was given.
    const tails = values.map((value) => userNameFor(trust, value).slice(trust.length + 1))
    const all = new Set([...values, ...tails])
    const names = [...all].map((value) => userNameFor(trust, value))
    t.equal(new Set(names).size, all.size)
    const isWrong = (name) =>
      nameProblem(name) || name !== name.normalize() || !name.startsWith(`${trust}/`)
    t.strictSame(names.filter(isWrong), [])
  }
})
