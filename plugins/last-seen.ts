// Stores when each user was last seen or refused, in batches and apart from any request.
import { LastSeenBuffer } from '../core/users/last-seen.js'
import { storeLastSeen } from '../store/queries/last-seen.js'
import { definePlugin } from './define-plugin.js'

/** Lists show that a user was seen within five seconds of it. */
const FLUSH_AFTER_MS = 2500
/** Smaller ones write the same pages more often. This holds SQLite's write lock for about 30 ms. */
const BATCH = 2500

export default definePlugin('last-seen', async (app) => {
  const connection = app.fleetDatabase.lastSeen
  const buffer = new LastSeenBuffer(schedule)
  let timer: NodeJS.Timeout | undefined
  let flushing = Promise.resolve(true)
  let closed = false

  function schedule(): void {
    if (closed) return
    timer ??= setTimeout(() => {
      flushing = flushInTurn().finally(() => {
        timer = undefined
        if (buffer.size > 0) schedule()
      })
    }, FLUSH_AFTER_MS).unref()
  }

  function flushInTurn(): Promise<boolean> {
    flushing = flushing.then(flush)
    return flushing
  }

  /** Stores those that wait now. The connection logs a failure, and they are retried later. */
  async function flush(): Promise<boolean> {
    buffer.sortByName()
    try {
      for (let left = buffer.size; left > 0; left -= BATCH) {
        await buffer.drain(Math.min(left, BATCH), (batch) =>
          connection.run((em) => storeLastSeen(em, batch))
        )
      }
      return true
    } catch {
      return false
    }
  }

  app.decorate('fleetLastSeen', Object.assign(buffer, { flush: flushInTurn }))
  app.addHook('onClose', async () => {
    closed = true
    clearTimeout(timer)
    await flushInTurn()
  })
})
