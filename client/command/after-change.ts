// Runs the command of --exec. It never holds up the token, and never runs twice at once.
import { type ChildProcess, spawn } from 'node:child_process'

export class AfterChange {
  #child: ChildProcess | undefined
  #isDueAgain = false

  constructor(
    private readonly command: string,
    private readonly env: NodeJS.ProcessEnv,
    private readonly log: (line: string) => void
  ) {}

  run(): void {
    this.#isDueAgain = this.#child !== undefined
    if (this.#isDueAgain) return this.log('The command of --exec is still running. The next waits.')

    // In a group of its own, so that a stop also reaches what the shell has started.
    this.#child = spawn(this.command, {
      shell: true,
      detached: true,
      env: { ...this.env, JOIN_KEY: undefined },
      stdio: ['ignore', 'inherit', 'inherit']
    })
    this.#child.on('error', () => {})
    this.#child.on('close', (status, signal) => {
      this.#child = undefined
      if (status !== 0) this.log(`The command of --exec ended with ${signal ?? status}.`)
      if (this.#isDueAgain) this.run()
    })
  }

  stop(): void {
    const child = this.#child
    if (child?.pid === undefined) return
    child.removeAllListeners('close').unref()
    try {
      process.kill(-child.pid)
    } catch {
      child.kill()
    }
  }
}
