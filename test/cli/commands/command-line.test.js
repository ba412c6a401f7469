import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../../support/tap.js'
import { COMMANDS } from '../../../dist/cli/commands/catalogue.js'
import { commandOf, readCommandLine } from '../../../dist/cli/commands/command-line.js'
import { helpFor } from '../../../dist/cli/commands/help.js'
import { table } from '../../../dist/cli/commands/output.js'
import { relativeTime } from '../../../dist/core/text/display.js'
import { ROOT } from '../../support/server.js'

const SHELL_WORD = /'([^']*)'|\S+/g

const wordsOf = (line) => [...line.matchAll(SHELL_WORD)].map(([word, quoted]) => quoted ?? word)
const choose = (line) => commandOf(readCommandLine(wordsOf(line)))

t.test(
  'each command has a help with all its flags, an example that parses, and a doc',
  async (t) => {
    const page = readFileSync(join(ROOT, 'docs/reference/commands.md'), 'utf8')
    for (const [name, command] of COMMANDS) {
      const { topic, wants } = readCommandLine(wordsOf(`${name} --help`))
      const help = helpFor(topic)
      const [, example] = /Example:\n {2}fleet-auth ([^>\n]*)/.exec(help)
      t.strictSame([wants, choose(example) === command], ['help', true], name)
      t.strictSame(
        command.flags.filter((flag) => !help.includes(`  --${flag} `)),
        []
      )
      t.match(page, `\`${name}`)
    }
    t.match(helpFor('user'), /user add[^]*user password[^]*Examples:/)
  }
)

t.test('what the first release took is still taken', async (t) => {
  for (const line of [
    '--dry-run import f',
    '--encoding latin1 import -',
    'import f --dry-run --dry-run'
  ]) {
    t.equal(choose(line), COMMANDS.get('import'), line)
  }
  const wishes = ['help', '-h', 'import --help', '-v', 'serve --version']
  t.strictSame(
    wishes.map((line) => readCommandLine(wordsOf(line)).wants),
    ['help', 'help', 'help', 'version', 'version']
  )
})

t.test('a wrong line is refused with its cause, and no password is repeated', async (t) => {
  for (const [line, message] of Object.entries({
    user: /^give a command: user add, user list/,
    'user bam a': /^give a command: user add/,
    'user show': /takes one argument, NAME$/,
    'user ban --group a --group b': /--group may be given only once/,
    'user ban --refused': /user ban does not take --refused/,
    'user ban --grup a': /Unknown option '--grup'/,
    'user ban --group --yes': /'--group' argument is ambiguous/,
    'user add a MARKER': /^(?!.*MARKER).*never an argument/,
    'user add a --password=MARKER': /^(?!.*MARKER).*never an argument/,
    'user password a --password MARKER': /^(?!.*MARKER).*never an argument/
  })) {
    t.throws(() => choose(line), message, line)
  }
})

t.test('a table lines up wide letters, and shows what a terminal would obey', async (t) => {
  const rows = [
    ['東京', 'a'],
    ['e\u0301', null],
    ['\u202e\u001b', 'c']
  ]
  t.equal(table(rows), '東京          a\ne\u0301             -\n\\u202e\\u001b  c\n')
})

t.test('times are told from now', async (t) => {
  const now = Date.parse('2030-01-10T12:00:00Z')
  for (const [time, words] of Object.entries({
    '2030-01-10T11:59:01Z': 'just now',
    '2030-01-10T11:00:01Z': '59 min ago',
    '2030-01-10T08:10:00.000000': '3 h ago',
    '2030-01-01T12:00:00Z': '9 d ago',
    '2030-01-17T11:59:58Z': 'in 7 d'
  })) {
    t.equal(relativeTime(time, now), words)
  }
})
