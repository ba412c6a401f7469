// A worker, as the supervisor sees it.
import cluster, { type Worker as Child } from 'node:cluster'
import { fileURLToPath } from 'node:url'
import { Failure } from '../failure.js'
import { type Calls, LOADED, type Reply, STOP } from './calls.js'
import { mainThreadOf, Watchdog } from './watchdog.js'

export class Worker {
  /** Resolves with how it ended, once its last line has been passed on. */
  readonly ended: Promise<string>
  readonly #child: Child
  readonly #loaded: Promise<unknown>
  readonly #waiting = new Map<number, (reply: Reply) => void>()
  #lastId = LOADED.id
  #lastWords: string | undefined

  constructor(onLines: (lines: string) => void, onHang: () => void) {
    this.#child = fork()
    this.#loaded = this.#replyTo(LOADED.id).catch(() => {})
    const watchdog = new Watchdog(() => mainThreadOf(this.pid), onHang)
    this.#child.on('message', (reply: Reply) => {
      watchdog.reset()
      this.#waiting.get(reply.id)?.(reply)
    })

    const { process: child } = this.#child
    child.stdout?.setEncoding('utf8').on('data', inWholeLines(onLines))
    child.stderr?.on('data', (bytes: Buffer) => process.stderr.write(bytes))
    this.ended = new Promise<string>((resolve) => {
      child.on('close', (code, signal) => resolve(signal ?? `exit code ${code}`))
      // Any other error is a message that came too late for it.
      this.#child.on('error', ({ code }: NodeJS.ErrnoException) => {
        if (child.pid === undefined) resolve(`${code}`)
      })
    }).then((how) => {
      watchdog.stop()
      const problem = (this.#lastWords = `a process of the server ended with ${how}`)
      for (const [id, settle] of this.#waiting) settle({ id, problem })
      return how
    })
  }

  get pid(): number | undefined {
    return this.#child.process.pid
  }

  /** Calls arrive in the order in which they were made. */
  async call<Name extends keyof Calls>(
    name: Name,
    ...args: Parameters<Calls[Name]>
  ): Promise<Awaited<ReturnType<Calls[Name]>>> {
    await this.#loaded
    if (this.#lastWords !== undefined) throw new Failure(this.#lastWords)
    const id = ++this.#lastId
    this.#child.send({ id, name, args })
    return (await this.#replyTo(id)) as Awaited<ReturnType<Calls[Name]>>
  }

  /** Lets it finish its requests. */
  async stop(): Promise<void> {
    await this.#loaded
    if (this.#lastWords === undefined) this.#child.send(STOP)
    await this.ended
  }

  kill(): void {
    this.#child.process.kill('SIGKILL')
  }

  #replyTo(id: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, ({ result, problem }) => {
        this.#waiting.delete(id)
        if (problem === undefined) resolve(result)
        else reject(new Failure(problem))
      })
    })
  }
}

function fork(): Child {
  // Each worker accepts for itself. If the supervisor dealt connections out, it would queue them
  // without limit, and a stampede could neither be seen nor turned away.
  cluster.schedulingPolicy = cluster.SCHED_NONE
  cluster.setupPrimary({
    exec: fileURLToPath(new URL('worker-main.js', import.meta.url)),
    args: [],
    serialization: 'advanced',
    // A stream that a worker inherited would become a blocking one, for the supervisor too.
    stdio: ['ignore', 'pipe', 'pipe', 'ipc']
  })
  return cluster.fork()
}

/** The half line of a worker that was killed is never passed on. */
function inWholeLines(onLines: (lines: string) => void): (text: string) => void {
  let rest = ''
  return (text) => {
    const end = text.lastIndexOf('\n') + 1
    if (end > 0) onLines(rest + text.slice(0, end))
    rest = end > 0 ? text.slice(end) : rest + text
  }
}
