import { createHash } from 'node:crypto'
import bcrypt from '@node-rs/bcrypt'
import t from '../../support/tap.js'
import { readUsers } from '../../../dist/cli/import/read-users.js'
import { decodeFile } from '../../../dist/server/text-file.js'
import { runCommand } from '../../support/command.js'
import { startHost } from '../../support/host.js'

const BCRYPT = await bcrypt.hash('a password', 4)
const digest = (algorithm, form = 'hex') => createHash(algorithm).update('a password').digest(form)
const [MD5, SHA1, SHA256] = ['md5', 'sha1', 'sha256'].map((algorithm) => digest(algorithm))
const BASE64 = digest('sha256', 'base64')

function read(content, options) {
  const { text } = decodeFile(Buffer.from(content), 'file')
  const { newcomers, problems, notices } = readUsers(text, options)
  return {
    users: newcomers.map(({ user, password }) => [user.name, password]),
    problems: problems.map(({ line, problem }) => `${line}: ${problem}`).join('|'),
    warnings: notices.filter((notice) => notice.startsWith('Warning')).join('|')
  }
}

const inEachFormat = (password) => [
  JSON.stringify({ user: 'a', password }),
  `user,password\na,"${password}"\n`,
  `a:${password}\n`
]
const accepted = (...users) => ({ users, problems: '', warnings: '' })

const HASHES = [
  `sha1$salt$${SHA1}`,
  `md5$$${MD5}`,
  `unsalted_md5$$${MD5}`,
  `sha256:${SHA256}`,
  `md5${MD5}`,
  `sha256:1000:c2FsdA==:${BASE64}`,
  `SHA-256=${SHA256}`,
  `${MD5}:pepper`,
  `pepper$${SHA1}`,
  `c2FsdHNhbHQ=:${BASE64}`,
  `$8$saltsalt$${MD5}`,
  `$sha512$salt$${SHA256}`,
  `U$S$D${SHA1}`,
  `{PKCS5S2}${BASE64}`,
  `:B:1a2b$${MD5}`,
  `!${SHA256}`,
  `\\x${SHA256}`,
  `0x0100abcd1234${SHA1}`,
  `AQAAAAEAACcQAAAAE${SHA256}ab==`,
  `S:${SHA256.slice(0, 60).toUpperCase()}`,
  `$6$salt$${SHA1}`
]
const MARKERS = [
  '*LOCKED*',
  `*LK*${SHA1}`,
  '!!!!!!!!',
  `!${'Zy9x'.repeat(10)}`,
  '!disabled',
  '[REDACTED]',
  '<hidden>',
  'NO_PASSWORD',
  '*THISISNOTAVALIDPASSWORDTHATCANBEUSEDHERE'
]

t.test('a hash or lock marker is no password, unless it is said to be clear', async (t) => {
  for (const password of [...HASHES, ...MARKERS]) {
    for (const file of inEachFormat(password)) {
      const { problems } = read(file)
      t.match(problems, HASHES.includes(password) ? /hash.*--clear-pass/ : /locked.*--clear-pass/)
      t.notOk(problems.includes(password))
      t.strictSame(read(file, { clearPasswords: true }), accepted(['a', password]))
    }
  }
})

t.test('a password that only reminds of one is a password', async (t) => {
  const passwords = [
    '!important-1',
    '*star*power*',
    '$money$maker',
    'sha1-is-broken',
    'md5:not for me',
    '{curly}braces',
    'locked-out-again',
    'cryptography-rules-ok',
    `fa${SHA1}`,
    'a:1:2:three',
    '123e4567-e89b-12d3-a456-426614174000'
  ]
  for (const password of passwords) {
    // With no header, a second colon may begin another field.
    const files = inEachFormat(password).slice(0, password.includes(':') ? 2 : 3)
    for (const file of files) t.strictSame(read(file), accepted(['a', password]))
  }
})

t.test('a hash that can be checked stays a hash under --clear-passwords', async (t) => {
  for (const file of inEachFormat(BCRYPT)) {
    t.strictSame(read(file, { clearPasswords: true }), accepted(['a', undefined]))
  }
})

t.test('a bare digest is imported with a warning, but refused beside a salt', async (t) => {
  for (const password of [MD5, SHA1.toUpperCase(), SHA256, digest('sha512'), BASE64]) {
    for (const file of inEachFormat(password)) {
      t.strictSame(read(file).users, [['a', password]])
      t.match(read(file).warnings, /line \d: .*anyone who has the hash can log in/)
      t.strictSame(read(file, { clearPasswords: true }), accepted(['a', password]))
    }
    for (const header of ['salt', 'PasswordSalt', 'hash_algorithm']) {
      const files = [
        `user,password,${header}\na,${password},\n`,
        JSON.stringify({ user: 'a', password, [header]: 'pepper' })
      ]
      for (const file of files) t.match(read(file).problems, /beside .* cannot be checked/)
    }
  }
  const usable = `user,password,salt\na,${BCRYPT},x\nb,a password,\n`
  t.strictSame(read(usable), accepted(['a', undefined], ['b', 'a password']))
})

t.test('no line of a passwd or shadow file becomes a password', async (t) => {
  const rests = [
    '!:20000:0:99999:7:::',
    '*:20000::::::',
    ':20000:0:99999:7:::',
    `!${BCRYPT}:20000:0:99999:7:::`,
    `${BCRYPT}:20000:0:99999:7::1:`,
    'x:1000:1000:An agent:/home/a:/bin/sh',
    '*:1:1::0:0:An agent:/root:/bin/sh',
    `1001:${MD5}:${MD5}:::`
  ]
  for (const rest of rests) {
    for (const clearPasswords of [false, true]) {
      t.match(read(`a:${rest}\n`, { clearPasswords }).problems, /^1: .*passwd or shadow/)
    }
  }
  t.match(read('a:!:left in June\n').problems, /^1: .*locked/)
  t.match(read(`a:sha1$salt$${SHA1}:a note\n`).problems, /^1: .*unsupported hash/)
  t.strictSame(read(`a:${BCRYPT}:20000:0:99999:7:::\n`), accepted(['a', undefined]))
})

t.test("an OAuth client's id and secret are a name and password", async (t) => {
  const files = [
    'Client ID;Client Secret\npump;the secret\nClient ID;Client Secret\n',
    'name,user_id,username,client_id,client_secret\nThe pump,7,owner,pump,the secret\n',
    '[{"clientId":"pump","name":"The pump","secret":"the secret","redirectUris":[]}]',
    'user,password,client_id,secret\npump,the secret,other,something else\n'
  ]
  for (const file of files) t.strictSame(read(file), accepted(['pump', 'the secret']))
  t.match(read('{"user":"a","secret":"a one-time seed"}').problems, /no password/)
})

t.test('where only an email names the user, the message says what to rename', async (t) => {
  t.match(read('{"E-Mail":"a@example.test","password":"a password"}').problems, /"E-Mail", rename/)
  t.throws(() => read('email,password\na@example.test,a password\n'), /"email" to "user"/)
})

t.test('encodings that are mixed within a line are refused', async (t) => {
  for (const part of ['é', '€', 'ł', 'ж', '😀']) {
    const bytes = [Buffer.from(`user,password\r\na${part},`), Buffer.from('pässword', 'latin1')]
    t.throws(() => read(Buffer.concat(bytes)), /mixes encodings \(line 2 /)
  }
  t.throws(() => read(Buffer.from('\xef\xbb\xbfa:b\n\xe4:c\n', 'latin1')), /utf-8 at line 2/)
  const windows = Buffer.from('a:sch\xf6n, Fu\xdf\x80\n', 'latin1')
  t.strictSame(read(windows), accepted(['a', 'schön, Fuß€']))
})

t.test('what nobody would type gets a warning with its line', async (t) => {
  for (const odd of ['\u00a0', '\u202f', '\u200b', '\u00ad', '\u200e', 'Ã©', '\ufffd']) {
    t.match(read(`user,password\na b,password\nc${odd}d,password\n`).warnings, /^Warning, line 3:/)
    t.match(read(`user,password\na,pass${odd}word\n`).warnings, /^Warning, line 2: .*password/)
  }
})

t.test('with --clear-passwords, the user logs in with what looked like a hash', async (t) => {
  const api = await startHost(t)
  const user = { user: 'a', password: HASHES[0] }
  const options = { env: { DATABASE_URL: api.database }, input: JSON.stringify(user) }
  t.equal((await runCommand(['import', '-'], options)).code, 1)
  t.equal((await runCommand(['import', '-', '--clear-passwords'], options)).code, 0)
  t.equal((await api.login(user)).status, 200)
})

t.test('a list of hosts is not taken for passwords', async (t) => {
  for (const rest of [
    'cisco:up',
    '192.0.2.10',
    '192.0.2.0/24',
    '2001:db8::1',
    'web.example.com',
    '00-00-5e-00-53-01'
  ]) {
    t.match(read(`sw-1:${rest}\n`).problems, /list of hosts.*--clear-passwords/, rest)
    t.strictSame(read(`sw-1:${rest}\n`, { clearPasswords: true }), accepted(['sw-1', rest]))
  }
  t.strictSame(read('a:a long password\n'), accepted(['a', 'a long password']))
})

t.test('an Ansible inventory is pointed to join keys', async (t) => {
  for (const inventory of [
    '[web]\nweb-1\nweb-2\n',
    'web-1 ansible_host=192.0.2.1\n',
    '# Sites\r\nmail\r\n[web:children]\r\nberlin\r\n',
    'all:\n  hosts:\n    web-1:\n      ansible_host: 192.0.2.1\n',
    '---\nall:\n  children:\n    web:\n',
    '{"_meta": {"hostvars": {}}, "all": {"children": ["web"]}}'
  ]) {
    t.throws(
      () => read(inventory),
      /Ansible inventory, which has no passwords.*join key/,
      inventory
    )
  }
})
