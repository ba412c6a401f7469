// The commands, arguments, flags and exit codes that --help shows, as lines.
import { runCommand } from '../support/command.js'
import { fleetAuthCommand } from '../support/server.js'

const COMMAND_ROW = /^ {2}([a-z][a-z-]*(?: [a-z-]+)?) {2}/gm
const FLAG_ROW = /^ {2}(--[a-z-]+)( [A-Z][A-Z:]*)? {2}.*/gm
const VARIABLE = /\b[A-Z]+(?:_[A-Z]+)+\b/g
const UNLISTED_FLAGS = ['-h', '-v', '-y', '--help', '--version']

const commandsIn = (help) => [...help.matchAll(COMMAND_ROW)].map(([, name]) => name)

function* flagLines(command, help) {
  for (const [row, flag, value] of help.matchAll(FLAG_ROW)) {
    yield `${command} ${flag}${value ? ' VALUE' : ''}`
    const [, usual] = /Default: ([\w/-]+)[.,]/.exec(row) ?? []
    if (usual) yield `${command} ${flag} is ${usual} by default`
  }
}

function exitCodeLines(command, help) {
  const [codes] = /^Exit codes: .*/m.exec(help)
  return codes.match(/\d+/g).map((code) => `${command} may exit with ${code}`)
}

async function mainLines() {
  const helpFor = async (...words) => (await runCommand([...words, '--help'])).stdout
  const overview = await helpFor()
  const lines = exitCodeLines('fleet-auth', overview)
  for (const name of commandsIn(overview).filter((name) => name !== 'agent')) {
    const help = await helpFor(...name.split(' '))
    const [, usage] = /^Usage: (.*?)( \[flags\])?$/m.exec(help)
    lines.push(usage, ...flagLines(`fleet-auth ${name}`, help))
  }
  for (const flag of UNLISTED_FLAGS) {
    if ((await runCommand(['help', flag])).code === 0) lines.push(`fleet-auth ${flag}`)
  }
  return lines
}

async function agentLines() {
  const name = 'fleet-auth agent'
  const { stdout: help } = await fleetAuthCommand(['agent', '--help'])
  const [shared, ...sections] = help.split(/^Flags of /m)

  // This help is written by hand. The parser names an unknown flag before it looks at a value.
  const flags = [...help.matchAll(FLAG_ROW)].map(([, flag]) => `${flag}=x`)
  const { stderr } = await fleetAuthCommand(['agent', 'run', ...flags, '--last-of-all=x'])
  if (!stderr.includes('--last-of-all')) throw new Error(`the agent's help is wrong: ${stderr}`)

  return [
    ...commandsIn(help).map((command) => `${name} ${command}`),
    ...flagLines(name, shared),
    ...sections.flatMap((text) => [...flagLines(`${name} ${text.split(':')[0]}`, text)]),
    ...help.match(VARIABLE).map((variable) => `${name} reads ${variable}`),
    ...exitCodeLines(name, help)
  ]
}

export async function commandLines() {
  return (await Promise.all([mainLines(), agentLines()])).flat()
}
