import { generateKeyPairSync } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import argon2 from '@node-rs/argon2'
import bcrypt from '@node-rs/bcrypt'
import t from '../../support/tap.js'
import { Failure } from '../../../dist/server/failure.js'
import { inTermsOfSettings } from '../../../dist/server/settings/plugin-options.js'
import { loadAdmins } from '../../../dist/server/settings/admins.js'
import { parseEnvFile } from '../../../dist/server/settings/env-file.js'
import { SETTING_NAMES } from '../../../dist/server/settings/index.js'
import { decodeFile } from '../../../dist/server/text-file.js'
import { basic, claimsOf } from '../../support/client.js'
import { scratchFolder } from '../../support/database.js'
import { SECRET, startHost } from '../../support/host.js'
import { savedAs } from '../../support/saved-as.js'
import { fleetAuthCommand, freePort, ROOT, startServer } from '../../support/server.js'
import { runCommand } from '../../support/command.js'
import { startServerHere } from '../../support/server-here.js'

const readEnv = (content) =>
  parseEnvFile(decodeFile(Buffer.from(content), '.env').text, SETTING_NAMES, [
    'JWT_SECRET',
    'ADMINS'
  ])
const adminsOf = (settings) => loadAdmins(settings).entries

function fileWith(content) {
  const path = join(scratchFolder(), 'file')
  writeFileSync(path, content)
  return path
}

t.test('.env and the admins file read the same however they were saved', async (t) => {
  for (const [how, bytes] of savedAs('PORT=4100\nJWT_ISSUER=Zürich €\n')) {
    t.strictSame(readEnv(bytes), { PORT: '4100', JWT_ISSUER: 'Zürich €' }, how)
  }
  for (const [how, bytes] of savedAs('ann:pässword €\nbob:b:c#d,e f\n')) {
    t.strictSame(
      adminsOf({ ADMINS_FILE: fileWith(bytes) }),
      [
        ['ann', 'pässword €'],
        ['bob', 'b:c#d,e f']
      ],
      how
    )
  }
  for (const line of [
    'PORT="1"',
    "PORT='1' # a comment",
    'export PORT = 1 ',
    'PORT=1 # a comment',
    '"PORT=1" ',
    'PORT=“1”',
    '# c\n\nOTHER="a\nb=2\nc"\nPORT=1'
  ]) {
    t.strictSame(readEnv(line), { PORT: '1' }, line)
  }
  for (const line of [
    '"ann:password"',
    'ann:"password"',
    "'ann':'password'",
    ' ann : password ',
    '# a comment\n\nann:password'
  ]) {
    t.strictSame(adminsOf({ ADMINS_FILE: fileWith(line) }), [['ann', 'password']], line)
  }
})

t.test('a secret is never cut short', async (t) => {
  for (const [typed, value] of [
    ['abc#def', 'abc#def'],
    ['#abc', '#abc'],
    ['"abc #def"', 'abc #def'],
    ["'a\"b\\n$HOME='", 'a"b\\n$HOME=']
  ]) {
    t.equal(readEnv(`JWT_SECRET=${typed}`).JWT_SECRET, value)
  }
  for (const typed of ['abc #def', '"abc"def"', '"abc']) {
    t.throws(() => readEnv(`\nJWT_SECRET=${typed}`), /^\.env line 2: JWT_SECRET (?!.*abc)/)
  }
  for (const line of ['PORT: 1', 'port=1', "NOTE='tis\nPORT=1\n# it's"]) {
    t.throws(() => readEnv(line), /^\.env line 1/)
  }
})

t.test('a line that may not be meant as it reads gives no admin', async (t) => {
  for (const line of [
    'name:password',
    ';old:password',
    '//old:password',
    'ADMINS=ann:password',
    '"ann:password',
    'ann:password # ops',
    'ann:"password" # ops',
    'ann:password,bob:password'
  ]) {
    t.throws(
      () => adminsOf({ ADMINS_FILE: fileWith(`real:a real password\n${line}`) }),
      /^ADMINS_FILE: .* line 2 /,
      line
    )
  }
  t.strictSame(adminsOf({ ADMINS_FILE: fileWith('ann:"password # ops"') }), [
    ['ann', 'password # ops']
  ])
  t.strictSame(adminsOf({ ADMINS: '"ann:password,bob:password"' }), [
    ['ann', 'password'],
    ['bob', 'password']
  ])
})

t.test('.env.example and the docs name every setting', async (t) => {
  const example = readFileSync(join(ROOT, '.env.example'), 'utf8')
  t.strictSame(readEnv(example), {}, 'copied as it is, the example sets nothing')
  t.strictSame(
    Object.keys(readEnv(example.replace(/^# (?=[A-Z_]+=)/gm, ''))).sort(),
    [...SETTING_NAMES].sort()
  )
  const docs = readFileSync(join(ROOT, 'docs/reference/settings.md'), 'utf8')
  t.strictSame(
    SETTING_NAMES.filter((name) => !docs.includes(`\`${name}\``)),
    []
  )
})

t.test('the environment beats .env, and the key settings reach the plugin', async (t) => {
  const old = await startHost(t)
  const user = await old.create()
  const cwd = scratchFolder()
  const key = fileWith(
    generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' })
  )
  writeFileSync(
    join(cwd, '.env'),
    [
      'JWT_TTL=5m',
      'JWT_ISSUER=of-the-file',
      `JWT_PRIVATE_KEY_FILE=${key}`,
      `JWT_VERIFY_KEY_FILES=${fileWith(SECRET + '\n')}\n`
    ].join('\n')
  )
  const server = await startServer(
    t,
    { JWT_ISSUER: 'poa_backend', JWT_SECRET: '', DATABASE_URL: old.database },
    { cwd }
  )
  const token = await server.token(user)
  const { iss, exp, iat } = claimsOf(token)
  t.strictSame([iss, exp - iat, claimsOf(token, 0).alg], ['poa_backend', 300, 'EdDSA'])
  t.strictSame(await server.statuses(token, await old.token(user)), [200, 200])
  t.equal(existsSync(join(cwd, 'data')), false, 'nothing is generated that the settings give')
})

t.test('ADMINS and the file, with hashes for passwords', async (t) => {
  const [hashed, crypted] = [
    await argon2.hash('argon password'),
    await bcrypt.hash('bcrypt password', 4)
  ]
  const ADMINS = `one:${hashed}, two:clear password`
  const DATA_DIR = scratchFolder()
  writeFileSync(join(DATA_DIR, 'admins'), `three:${crypted}\n`)
  t.strictSame(
    adminsOf({ ADMINS, DATA_DIR }).map(([name]) => name),
    ['one', 'two'],
    'the file counts only where it is named'
  )

  const server = await startServerHere(t, { ADMINS, ADMINS_FILE: join(DATA_DIR, 'admins') })
  const tries = [
    ['one', 'argon password'],
    ['two', 'clear password'],
    ['three', 'bcrypt password'],
    ['one', hashed],
    ['three', 'argon password']
  ]
  t.strictSame(
    await Promise.all(
      tries.map(
        async ([user, password]) =>
          (await server.call('GET', '/user', { auth: basic({ user, password }) })).status
      )
    ),
    [200, 200, 200, 401, 401]
  )
})

t.test('a bad setting stops the start with one line that names it', async (t) => {
  const running = await startServerHere(t)
  const otherKey = fileWith(
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
      type: 'pkcs8',
      format: 'pem'
    })
  )
  const cases = [
    [{ PORT: 'https' }, /^PORT must be/],
    [{ METRICS_PORT: String(running.port) }, /^METRICS_PORT \d+ is in use/],
    [{ HOST: '192.0.2.1' }, /^HOST "192.0.2.1" is not an address of this machine/],
    [{ JWT_SECRET: 'short MARKER' }, /^JWT_SECRET has 12 bytes and needs 64/],
    [{ JWT_VERIFY_SECRET: 'MARKER' }, /^JWT_VERIFY_SECRET has 6 bytes/],
    [{ JWT_PRIVATE_KEY_FILE: '-----BEGIN MARKER' }, /^JWT_PRIVATE_KEY_FILE must be the path/],
    [{ JWT_TTL: 'soon' }, /^JWT_TTL must be seconds/],
    [{ OUTAGE_GRACE: '2h' }, /^OUTAGE_GRACE must be .* from 0 to 1h/],
    [{ GUESS_LIMIT: 'ten' }, /^GUESS_LIMIT must be a whole number/],
    [{ LOG_LEVEL: 'loud' }, /^LOG_LEVEL must be one of/],
    [{ ADMINS: 'ann:long enough,MARKER' }, /^ADMINS, entry 2 is not name:password/],
    [{ ADMINS: 'ann:MARKER' }, /^ADMINS, entry 1: the password must have 8/],
    [{ ADMINS_FILE: fileWith('# nobody\n') }, /^ADMINS_FILE: .* names no admin/],
    [
      { ADMINS_FILE: 'mistyped', DATABASE_URL: running.database, JWT_SECRET: SECRET },
      /^ADMINS_FILE: cannot read mistyped/
    ],
    [{ JWT_VERIFY_KEY_FILES: 'MARKER'.repeat(11) }, /^JWT_VERIFY_KEY_FILES must be the path/],
    [{ TLS: 'off' }, /^TLS=off .* TRUST_PROXY/],
    [{ TRUST_PROXY: 'true' }, /^TRUST_PROXY has "true"/],
    [{ TLS_CERT_FILE: running.certFile }, /^TLS_CERT_FILE and TLS_KEY_FILE go together/],
    [
      { TLS_CERT_FILE: running.certFile, TLS_KEY_FILE: otherKey },
      /^TLS_KEY_FILE: .* is not the key of/
    ],
    [
      { TLS_CERT_FILE: 'missing.pem', TLS_KEY_FILE: otherKey },
      /^TLS_CERT_FILE: cannot read missing.pem/
    ],
    [{ DATA_DIR: otherKey }, /^DATA_DIR: cannot create/],
    [
      { DATABASE_URL: 'postgres://me:MARKER@127.0.0.1/db' },
      /^JWT_SECRET is needed with PostgreSQL/
    ],
    [
      { DATABASE_URL: `postgres://me:MARKER@127.0.0.1:${await freePort()}/db`, JWT_SECRET: SECRET },
      /^DATABASE_URL cannot be opened.*ECONNREFUSED/
    ]
  ]
  const CERTS_DIR = join(running.cwd, 'certs')
  for (const [env, expected] of cases) {
    t.test(String(expected), async (t) => {
      const lines = []
      const start = startServerHere(t, { CERTS_DIR, ...env }, { bare: true, lines })
      const error = await start.catch((error) => inTermsOfSettings(error, env))
      t.type(error, Failure, 'the command prints these as they are')
      t.match(error.message, expected)
      t.notMatch(error.message, /MARKER|\n/)
      const others = lines.filter(({ msg }) => !msg.startsWith('waiting for the database'))
      t.strictSame(others, [])
    })
  }

  // The command itself reads the files of secrets. Each of these costs a process.
  for (const [env, expected] of [
    [{ PORT: String(running.port) }, /^PORT \d+ is in use.*set PORT/],
    [{ JWT_SECRET_FILE: fileWith('short MARKER\n') }, /^JWT_SECRET_FILE has 12 bytes/],
    [{ DATABASE_URL_FILE: fileWith('mysql://me:MARKER@db\n') }, /^DATABASE_URL_FILE must be/]
  ]) {
    t.test(`the command exits with ${expected}`, async (t) => {
      const { code, stdout, stderr } = await fleetAuthCommand(['serve'], {
        env: { PORT: '0', CERTS_DIR, ...env }
      })
      const otherLines = stdout.split('\n').filter((line) => !/^$|"msg":"generated"/.test(line))
      t.strictSame([code, otherLines, /^fleet-auth: .*\n$/.test(stderr)], [1, [], true])
      t.notMatch(stdout + stderr, 'MARKER')
      t.match(stderr.slice('fleet-auth: '.length), expected)
    })
  }
})

t.test('--help, --version and bad arguments', async (t) => {
  t.match((await fleetAuthCommand(['--help'])).stdout, /serve[^]*import[^]*export/)
  t.equal(
    (await fleetAuthCommand(['--version'])).stdout.trim(),
    JSON.parse(readFileSync(join(ROOT, 'package.json'))).version
  )
  for (const args of [[], ['start'], ['serve', '--port=1'], ['export', 'file'], ['import']]) {
    const { code, stderr } = await runCommand(args)
    t.strictSame([code, /^fleet-auth: .*--help\)\n$/.test(stderr)], [2, true], args.join(' '))
  }
})
