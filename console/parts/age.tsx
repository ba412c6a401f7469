import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { spanOf } from '../messages.js'
import { oldestLoad } from '../use-live.js'

/** Three refreshes that have not come. */
const OLD_SECONDS = 15
const TICK_MS = 1000

/** Says how old the page's figures are, once that matters. It stays in view, and moves nothing. */
export function Age(): VNode | null {
  const [age, setAge] = useState<string>()
  useEffect(() => {
    const timer = setInterval(() => {
      const seconds = (Date.now() - oldestLoad()) / 1000
      setAge(seconds >= OLD_SECONDS ? spanOf(seconds) : undefined)
    }, TICK_MS)
    return () => clearInterval(timer)
  }, [])

  return age === undefined ? null : (
    <p class="age" role="timer">
      What you see is {age} old.
    </p>
  )
}
