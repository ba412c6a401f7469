import argon2 from '@node-rs/argon2'
import bcrypt from '@node-rs/bcrypt'
import t from '../../support/tap.js'
import { readUsers } from '../../../dist/cli/import/read-users.js'
import { readTime } from '../../../dist/cli/import/times.js'
import { decodeFile } from '../../../dist/server/text-file.js'
import { savedAs } from '../../support/saved-as.js'

const BCRYPT = await bcrypt.hash('a password', 4)
const ARGON = await argon2.hash('a password')

function read(content) {
  const { newcomers, problems } = readUsers(decodeFile(Buffer.from(content), 'file').text)
  if (problems.length > 0) return problems.map(({ line, problem }) => `${line}: ${problem}`)
  return newcomers.map(({ user, password }) => [
    user.name,
    password ?? user.passwordHash,
    user.active,
    user.agentId
  ])
}

const USERS = [
  ['007', 'pä"ss, wörd €', true, '0042'],
  ['Zoë', ARGON, false, null]
]
const OBJECTS = USERS.map(([user, password, active, agentId]) => ({
  user,
  password,
  active,
  'agent-id': agentId
}))
const lines = (...texts) => texts.join('\n') + '\n'
const onTwoLines = (object) => JSON.stringify(object).replace(',', ',\n ')
const FILES = {
  'JSON Lines': OBJECTS.map((object) => JSON.stringify(object)).join('\n\n') + '\n',
  'a JSON array': JSON.stringify(OBJECTS),
  'an indented JSON array': JSON.stringify(OBJECTS, null, 2) + '\n',
  'indented objects': OBJECTS.map((object) => JSON.stringify(object, null, 2)).join('\n'),
  'commented JSON in a fence': lines('```json', '// agents', ...OBJECTS.map(onTwoLines), '```'),
  'a Markdown table': lines(
    '| User ID | Password | State | Agent ID |',
    '|---|---|:--|---|',
    '| 007 | pä"ss, wörd € | active | 0042 |',
    '# a comment',
    `| Zoë | ${ARGON} | banned | |`
  ),
  colons: lines(
    'user:password:active:agent-id',
    '007:pä"ss, wörd €:ja:0042',
    'User Name:Password:Active:Agent ID',
    `Zoë:${ARGON}:nein:`
  ),
  CSV: `user,password,active,agent-id\n007,"pä""ss, wörd €",true,0042\nZoë,"${ARGON}",false,\n`,
  'a spreadsheet': lines(
    'sep=;',
    'Fleet "export: June;;;',
    ';;;',
    'Agent ID;User Name;Name;Password;Password Hash;Active;',
    '0042;="007";James;pä"ss, wörd €;;TRUE;',
    ';;;;;;',
    `;Zoë ;Z;;${ARGON};FALSE;`,
    ''
  ),
  tabs: `Username\tPassword\tDisabled\tagentId\n007\tpä"ss, wörd €\t\t0042\nZoë\t${ARGON}\tyes\n`,
  'spaces after commas': lines(
    'name, password, status, agent_id',
    '007, "pä""ss, wörd €", Active, 0042',
    'name, password, status, agent_id',
    `Zoë, "${ARGON}", Banned,`
  )
}

t.test('every format gives the same users, however it was saved', async (t) => {
  for (const [format, text] of Object.entries(FILES)) {
    for (const [how, bytes] of savedAs(text)) t.strictSame(read(bytes), USERS, `${format}, ${how}`)
  }
  for (const [how, bytes] of savedAs(
    `# agents\n007:${BCRYPT}\n\nZoë:${ARGON}:a comment\nc:clear pässword\n`
  )) {
    t.strictSame(
      read(bytes),
      [
        ['007', BCRYPT, true, null],
        ['Zoë', ARGON, true, null],
        ['c', 'clear pässword', true, null]
      ],
      `htpasswd, ${how}`
    )
  }
  for (const empty of ['[]', 'user,password\n']) t.strictSame(read(empty), [])
})

t.test('every bad row is named with its line and cause, and without its secret', async (t) => {
  const rows = [
    [{ user: 'a', password_hash: BCRYPT }],
    [{ user: 'a', password_hash: BCRYPT }, /duplicate of line 1/],
    [{ user: 'b', password_hash: null }, /no password/],
    [{ user: 'c', password_hash: '$apr1$MARKER' }, /unsupported hash/],
    [{ user: 'd', password: '$6$MARKER-sha512crypt' }, /unsupported hash/],
    [{ user: 'e', password_hash: BCRYPT.replace('$04$', '$20$') }, /too costly/],
    [{ user: 'f', password_hash: ARGON.replace('m=19456', 'm=4194304') }, /too costly/],
    [{ user: 'g', password_hash: BCRYPT.slice(0, -1) }, /damaged/],
    [{ user: 'h', password: 'MARKER' }, /8 to 1,024/],
    [{ user: 'i', password: 'MARKER one', password_hash: BCRYPT }, /both/],
    [{ user: 'j:k', password: 'MARKER one' }, /colon/],
    [{ user: 7, password: 'MARKER one' }, /not a string/],
    [{ user: 'l', password: 'MARKER one', active: 'MARKER' }, /neither yes nor no/],
    [{ user: 'm', password: 'MARKER one', created_at: 'MARKER' }, /not a date/],
    [{ user: 'n', 'user-name': 'o', password: 'MARKER one' }, /mean the same/],
    [{ password: 'MARKER one' }, /no user name/],
    ['{"user": "p", "password": "MARKER', /not valid JSON/]
  ]
  const problems = read(
    rows.map(([row]) => (typeof row === 'string' ? row : JSON.stringify(row))).join('\n')
  )
  t.equal(problems.length, rows.length - 1)
  for (const [index, problem] of problems.entries()) {
    t.ok(
      problem.startsWith(`${index + 2}: `) &&
        rows[index + 1][1].test(problem) &&
        !problem.includes('MARKER'),
      problem
    )
  }
})

t.test('what is ambiguous or cut off is refused, with its line', async (t) => {
  const cases = [
    [
      `title\nuser,password\n"a","two\nlines"\n\nb,${ARGON}\n`,
      /^3: .*line break.*\|6: .*more cells than headers/
    ],
    ['user,password\na,"never closed\nb,password\n', /^2: a quote/],
    ['user,password\na,password \n', /^2: .*ends with a space/],
    ['user,password\n1.23457E+11,password\n', /^2: a spreadsheet has damaged "user"/],
    ['user,password,active\na,password,x\nb,password,\n', /^3: "active" is empty/],
    ['user,password,active\na,password,no\nb,password', /^3: .*cut off/],
    ['user,password,created\na,password,03/09/2018\n', /^2: .*03\/09\/2018.*day or the month/],
    [
      '[\n{"user":"a","password":"password"},\n{"user":"b"},\n7]',
      /^3: .*no password.*\|4: .*not an object/
    ],
    ['[\n{"user":"a","password":"password"},\n', /^3: .*cut off/],
    ['{"users":[{"user":"a","password":"password"}]}', /^1: .*wraps a list/],
    [
      'user,password,notes\na,password,"5 inch\nb,password,x\nc,password,"y"\n',
      /^2: a quote here is misplaced/
    ],
    [
      "user,password\na,\"pass\\\"word\"\n'b','password'\n# c,password\nd,********\n",
      /^2: a quote.*\|3: .*in quotes.*\|4: .*commented out.*\|5: .*stars/
    ],
    ['user,password,Status (1=banned)\na,password,1\n', /^2: "Status \(1=banned\)" may say/],
    ['{"user":"a","password":"password","banned_at":"2020-01-01"}', /^1: "banned_at" may say/],
    ['user,password,active\na,password,Active\nb,password,\n', /^3: "active" is empty/],
    ['{user:"a",password:"password"}', /^1: .*not valid JSON/],
    [
      `Exported 2018-09-03 16:02:25 by the admin\na:!${BCRYPT}\nb:realm:${'0f'.repeat(16)}\n`,
      /^1: .*title.*\|2: .*unsupported.*\|3: .*htdigest/
    ],
    ['a:rqXexS6ZhobKA\nb:{SHA}abcdefgh=\n', /^1: .*crypt.*\|2: .*unsupported/]
  ]
  for (const [text, expected] of cases) t.match(read(text).join('|'), expected)
  t.strictSame(read('user,password\na,"password "\n')[0][1], 'password ')
  t.throws(() => read('a,password,2020-01-01T10:00:00.123456\n'), /lacks a header/)
  t.throws(
    () =>
      read(
        Buffer.concat([
          Buffer.from('user,password\né,password\n'),
          Buffer.from('è,password\n', 'latin1')
        ])
      ),
    /mixes encodings \(line 2 is UTF-8, line 3 is not/
  )
  t.throws(() => read('PK\x03\x04'), /spreadsheet/)
})

t.test('no kind of hash is taken for a clear password', async (t) => {
  const hashes = [
    'pbkdf2_sha256$260000$salt$hash',
    `{bcrypt}${BCRYPT}`,
    'scrypt:32768:8:1$salt$hash',
    `*${'A1'.repeat(20)}`,
    `"${BCRYPT}"`,
    BCRYPT.replaceAll('$', '$$$$'),
    ARGON.replaceAll('$', '\\$')
  ]
  for (const password of hashes) {
    t.match(
      read(JSON.stringify({ user: 'a', password }))[0],
      /unsupported hash/,
      password.slice(0, 12)
    )
  }
})

t.test('another code page is not taken for Windows-1252', async (t) => {
  for (const name of ['\xc8\xe2\xe0\xed', 'Jos\x82']) {
    t.throws(
      () => read(Buffer.from(`user,password\n${name},password\n`, 'latin1')),
      /does not look like Windows-1252/
    )
  }
  t.equal(read(Buffer.from('user,password\na,pass-äöüß\n', 'latin1'))[0][1], 'pass-äöüß')
  t.throws(() => decodeFile(Buffer.from('Müller'), 'file', 'windows-1252'), /is UTF-8/)
})

t.test('creation times keep their microseconds, and become UTC', async (t) => {
  const cases = {
    '2018-09-03T16:02:25.210308': '2018-09-03T16:02:25.210308',
    '2018-09-03 01:02:25.5+02:00': '2018-09-02T23:02:25.500000',
    '2018-09-03T16:02:25Z': '2018-09-03T16:02:25.000000',
    '2018-09-03': '2018-09-03T00:00:00.000000',
    '03.09.2018 16:02': '2018-09-03T16:02:00.000000',
    '9/23/2018 12:02 AM': '2018-09-23T00:02:00.000000',
    1535990545: '2018-09-03T16:02:25.000000',
    'Mon, 03 Sep 2018 16:02:25 GMT': '2018-09-03T16:02:25.000000',
    '2018-09-03 16:02:25 +0000 UTC': '2018-09-03T16:02:25.000000',
    'Sep 3, 2018': '2018-09-03T00:00:00.000000'
  }
  for (const [typed, stored] of Object.entries(cases)) t.equal(readTime('it', typed), stored)
  for (const typed of ['2018-02-30', '2018-09-03 25:00', '43346.5', '2018-09-03T16:02:25+99:99']) {
    t.throws(() => readTime('it', typed), /write it as/)
  }
})
