// The browser's way to the admins' routes.
import { AdminClient } from '../client/admin.js'
import { refusalIn } from '../client/transport.js'
import type { SummaryReply } from '../core/api/replies.js'
import type { FleetAuthError } from '../core/errors.js'
import type { JoinTarget } from '../core/joining/join-command.js'
import { ROOT, send } from './send.js'

export { messageOf } from './messages.js'

/** The fields of an address or a form. */
export type Query = Record<string, string | undefined>

const FINAL_SLASH = /\/$/

/** Calls with the session's cookie, which the page itself cannot read. */
export class Api extends AdminClient {
  /** When the latest summary came, which the overview shows before it has loaded its own. */
  summaryAt: number | undefined

  constructor(onRefused: (refusal: FleetAuthError) => void) {
    super(async (call) => {
      const answer = await send(call)
      if (answer.status === 401) onRefused(refusalIn(answer))
      return answer
    })
  }

  override async summary(signal?: AbortSignal): Promise<SummaryReply> {
    const summary = await super.summary(signal)
    this.summaryAt = Date.now()
    return summary
  }

  /** What the server does not state is taken from the browser's own address. */
  override async joinTarget(): Promise<JoinTarget> {
    return { url: ROOT.href.replace(FINAL_SLASH, ''), ...(await super.joinTarget()) }
  }
}
