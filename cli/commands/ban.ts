// `user ban`, and what any ban has to say of its reason and its undoing.
import { randomUUID } from 'node:crypto'
import type { SelectionReply } from '../../core/api/replies.js'
import { FleetAuthError } from '../../core/errors.js'
import { counted } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import { onOneLine, usableReason } from '../../core/users/bans.js'
import { Unfinished } from '../failures.js'
import { administer, type Context } from './administer.js'
import { changeUsers, type Plan } from './change-users.js'
import { flagWords, nextCommand } from './next-command.js'

/** In a repeat, those banned already may be this ban's own. */
export function remarksOnBan(reply: SelectionReply, { flags }: Context): string[] {
  const { matched, changed, live_keys: liveKeys, live_trusts: liveTrusts = [] } = reply
  const remarks = []
  if (matched > changed && flags.batch === undefined) {
    const count = counted(matched - changed, 'user')
    remarks.push(`Banned already: ${count}. After a second ban, no undo lets a user back in.`)
  }
  if (liveKeys) {
    remarks.push(
      `fleet-auth: warning: ${counted(liveKeys, 'join key')} can still let new machines into ` +
        'this group. See key list, and key revoke.'
    )
  }
  for (const trust of liveTrusts) {
    remarks.push(
      `fleet-auth: warning: the trust ${visibleText(trust)} can still let new workloads into ` +
        'this group. See trust show, and trust delete.'
    )
  }
  return remarks
}

function remarksOnReason(typed = ''): string[] {
  const kept = usableReason(typed) ?? ''
  if (kept === onOneLine(typed)) return []
  const fate = kept === '' ? 'left out, as it has a control character' : 'cut to 200 characters'
  return [`fleet-auth: warning: --reason was ${fate}.`]
}

/** A repeat may find its work done, and then its reply names no batch. */
async function ifInUse(batch: string | undefined, { api }: Context): Promise<string | undefined> {
  if (batch === undefined) return undefined
  // The ban holds by now, and must not seem to have failed.
  const members = await api.listUsers({ banned_in: batch, limit: 1 }).catch(() => undefined)
  return members?.items.length === 0 ? undefined : batch
}

/** `continued` is the batch of any earlier try. */
export async function adviceAfterBan(
  reply: Pick<SelectionReply, 'batch'>,
  continued: string | undefined,
  context: Context
): Promise<string[]> {
  const advice = remarksOnReason(context.flags.reason)
  const batch = reply.batch ?? (await ifInUse(continued, context))
  if (batch === undefined) return advice
  const undo = nextCommand(context, 'user unban', { 'banned-in': batch, yes: true })
  return [...advice, 'To undo this ban:', undo]
}

function mayBeHalfDone(error: unknown): error is Error {
  return error instanceof Unfinished || (error instanceof FleetAuthError && error.statusCode >= 500)
}

export const banUsers = administer(async (context) => {
  const { reason, batch = randomUUID(), 'dry-run': dryRun } = context.flags
  const plan: Plan = {
    action: 'ban',
    fields: { reason, batch },
    remarks: (reply) => remarksOnBan(reply, context),
    advice: (reply) => adviceAfterBan(reply, context.flags.batch, context)
  }
  try {
    await changeUsers(plan, context)
  } catch (error) {
    if (dryRun || !mayBeHalfDone(error)) throw error
    const repeat = `Run it again with ${flagWords({ batch }).join(' ')}`
    throw new Unfinished(`${error.message}\n${repeat}, so that one undo covers both tries.`)
  }
})
