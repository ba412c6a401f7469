// Reads the `sh` blocks of docs/guides/, and runs them in the folder of a real server.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { basic } from './client.js'
import { scratchFolder } from './database.js'
import { eventually } from './host.js'
import { COMMAND, freePort, generatedAdmin, launch, ROOT, startServer } from './server.js'

const FOLDER = join(ROOT, 'docs/guides')
/** A block may follow `<!-- not run: WHY -->`. WHY may end in `; covered by FILE: TEST`. */
const SHELL_BLOCK =
  /(?:<!-- not run: (?<why>.+?)(?:; covered by (?<file>\S+): (?<test>.+))? -->\n)?^ *```sh\n(?<script>[^]*?)^ *```/gm
const SYSTEMCTL = /^sudo systemctl (start|stop|restart|reload) fleet-auth\b.*\n/m
const SERVER_ADDRESS = /(localhost|auth\.example\.com):4003/g

export const GUIDES = readdirSync(FOLDER).map((file) => {
  const text = readFileSync(join(FOLDER, file), 'utf8')
  const blocks = [...text.matchAll(SHELL_BLOCK)].map((match) => match.groups)
  return {
    name: file.replace('.md', ''),
    text,
    scripts: blocks.filter(({ why }) => !why).map(({ script }) => script),
    notRun: blocks.filter(({ why }) => why)
  }
})

/** The first block of that language in the guide. */
export function guideBlock(guide, language) {
  const { text } = GUIDES.find(({ name }) => name === guide)
  return new RegExp('^```' + language + '\\n([^]*?)^```', 'm').exec(text)[1]
}

export function pathWithCommand() {
  const folder = scratchFolder()
  const script = `#!/bin/sh\nexec "${process.execPath}" "${COMMAND}" "$@"\n`
  writeFileSync(join(folder, 'fleet-auth'), script, { mode: 0o755 })
  return `${folder}:${process.env.PATH}`
}

/** Someone who follows a guide, on a server that has had its first run. */
export class Reader {
  cwd = scratchFolder()
  /** The variables of the reader's shell. */
  env = { PATH: pathWithCommand(), HOST: 'localhost' }

  constructor(t, guide) {
    this.t = t
    this.scripts = [...guide.scripts]
  }

  async begin() {
    this.env.PORT = String(await freePort())
    await this.#start()
  }

  /** Runs the next block, with each key of `values` replaced by its value. Gives its output. */
  async next(values = {}) {
    let script = this.scripts.shift().replace(SERVER_ADDRESS, `localhost:${this.env.PORT}`)
    for (const [example, value] of Object.entries(values)) {
      script = script.replaceAll(example, () => value)
    }
    let output = ''
    for (const [index, part] of script.split(SYSTEMCTL).entries()) {
      if (index % 2 === 1) await this.#systemctl(part)
      else output += await this.#shell(part)
    }
    return output
  }

  async finish() {
    while (this.scripts.length > 0) await this.next()
    await this.server.stop('SIGKILL')
  }

  admin(method, path, body) {
    return this.server.call(method, path, { auth: basic(generatedAdmin(this.cwd)), body })
  }

  async #shell(script) {
    const options = { cwd: this.cwd, env: this.env }
    const { code, stdout, stderr } = await launch('sh', ['-e', '-c', script], options).exited
    if (code !== 0) throw new Error(`exit code ${code} from:\n${script}\n${stderr}`)
    return stdout
  }

  async #start() {
    this.server = await startServer(this.t, this.env, { cwd: this.cwd, bare: true })
  }

  /** There is no systemd here, so this sends the signals that the guides' unit would. */
  async #systemctl(verb) {
    this.t.comment(`by signals, not systemd: systemctl ${verb}`)
    if (verb === 'reload') return this.#reload()
    if (verb !== 'start') await this.server.stop()
    if (verb !== 'stop') await this.#start()
  }

  async #reload() {
    const { run } = this.server
    const logged = run.stdout.length
    run.child.kill('SIGHUP')
    await eventually(() => run.stdout.length > logged)
  }
}
