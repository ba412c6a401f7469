// Tells of a change that was made, and offers to undo a ban.
import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { Change } from '../dialogs/change.js'

export interface News {
  text: string
  banBatch: string | undefined
}

const NOTICE_MS = 6000
/** After that, the audit screen still has an Undo. */
const UNDO_MS = 60_000

export function Notice({ news, onEnd }: { news: News | undefined; onEnd: () => void }): VNode {
  const [undoing, setUndoing] = useState<string>()
  const close = (): void => setUndoing(undefined)
  useEffect(() => {
    const timer = setTimeout(onEnd, news?.banBatch ? UNDO_MS : NOTICE_MS)
    return () => clearTimeout(timer)
  }, [news])

  return (
    <>
      <div role="status">
        {news && (
          <p class="notice">
            <span>{news.text}</span>
            {news.banBatch && (
              <>
                <button class="link" onClick={() => setUndoing(news.banBatch)}>
                  Undo
                </button>
                <button class="link" aria-label="Dismiss" onClick={onEnd}>
                  ✕
                </button>
              </>
            )}
          </p>
        )}
      </div>
      {undoing && (
        <Change action="unban" where={{ banned_in: undoing }} onDone={close} onClose={close} />
      )}
    </>
  )
}
