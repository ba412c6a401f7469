// A ban or any other change to the picked machines, confirmed by a dry run.
import type { ComponentChildren, VNode } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import type { BulkAction, Selection } from '../../client/admin.js'
import type { SelectionReply } from '../../core/api/replies.js'
import { counted } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import { Check, Field } from '../parts/fields.js'
import { Problem } from '../parts/text.js'
import { banAll, changeAll, newBatch } from '../selections.js'
import { useSession } from '../session.js'
import { type Live, reloadAll, useLive } from '../use-live.js'
import { Edit, type Update } from './change-edit.js'
import { DryRun } from './dry-run.js'

const AFTER_ENDED_TOKENS =
  'A program that logs in again after a 401 goes on. One that does not, such as Prometheus, ' +
  'is refused until it renews its token or is restarted, and shows as stuck.'

export const ACTIONS = {
  ban: {
    label: 'Ban',
    verb: 'Ban',
    done: 'Banned',
    effect: 'Tokens stop working at once, and logins are refused until the ban is lifted.'
  },
  unban: {
    label: 'Unban',
    verb: 'Unban',
    done: 'Unbanned',
    effect: 'Logins work again. Tokens from before the ban stay ended.'
  },
  'end-tokens': {
    label: 'End tokens',
    verb: 'End the tokens of',
    done: 'Ended the tokens of',
    effect: `Tokens stop working at once. ${AFTER_ENDED_TOKENS}`
  },
  update: {
    label: 'Edit',
    verb: 'Change',
    done: 'Changed',
    effect: `Otherwise they stop working at once. ${AFTER_ENDED_TOKENS}`
  },
  delete: {
    label: 'Delete',
    verb: 'Delete',
    done: 'Deleted',
    effect: 'Passwords and tokens stop working at once. This cannot be undone.'
  }
} satisfies Record<BulkAction, object>

export interface Order extends Selection {
  action: BulkAction
}

interface Props extends Order {
  onDone: () => void
  onClose: () => void
  /** What else to know before confirming. */
  children?: ComponentChildren
}

const DIGIT_SEPARATORS = /[\s,]/g

export function useDryRun({ action, ...body }: Order): Live<SelectionReply> {
  const { api } = useSession()
  return useLive(action, () => changeAll(api, action, { ...body, dry_run: true }))
}

function titleOf(action: BulkAction, dryRun: SelectionReply | undefined): string {
  const { verb } = ACTIONS[action]
  if (dryRun === undefined) return `${verb}…`
  const { matched, changed } = dryRun
  if (changed > 0) return `${verb} ${counted(changed, 'machine')}?`
  return action === 'ban' && matched > 0
    ? `Ban ${counted(matched, 'machine')} again?`
    : 'Nothing would change'
}

function TokenChoice(props: {
  set: Update | undefined
  keeps: boolean
  onChange: (keeps: boolean) => void
}): VNode {
  const { set, keeps, onChange } = props
  const kept = 'They go on working, and state the old group and scopes until they expire.'
  return (
    <div class="stack">
      <Check label="Keep the tokens" checked={keeps} onChange={onChange} />
      <p class={keeps ? 'faint' : 'caution'}>{keeps ? kept : ACTIONS.update.effect}</p>
      {keeps && (set?.scopes ?? set?.remove_scopes) && (
        <p class="caution">
          A machine that loses a scope loses its tokens all the same. {AFTER_ENDED_TOKENS}
        </p>
      )}
    </div>
  )
}

function TypedCount({ count, onType }: { count: number; onType: (text: string) => void }): VNode {
  const box = useRef<HTMLDivElement>(null)
  // It comes with the dry run's reply, after the dialog has placed the focus.
  useLayoutEffect(() => box.current?.querySelector('input')?.focus(), [])
  return (
    <div ref={box}>
      <Field
        label={`Type ${count} to confirm`}
        inputMode="numeric"
        onInput={(event) => onType(event.currentTarget.value.replace(DIGIT_SEPARATORS, ''))}
      />
    </div>
  )
}

function Confirmation({ onDone, onClose, children, ...order }: Props): VNode {
  const { api, notify } = useSession()
  const { action, ...body } = order
  const { label, verb, done, effect } = ACTIONS[action]
  const { data: dryRun, error, reload } = useDryRun(order)
  const [keepsTokens, setKeepsTokens] = useState(false)
  const [typedCount, setTypedCount] = useState('')
  // One for the dialog, so that a second try continues the first, and one Undo lifts both.
  const [batch] = useState(newBatch)
  const tries = useRef(0)
  const count = dryRun?.changed ?? 0
  const needsCount = action === 'delete' && count > 1
  const takesReason = action === 'ban' && !('users' in body.where && dryRun?.changed === 0)

  function send(reason: string | undefined): Promise<SelectionReply> {
    if (action === 'ban') return banAll(api, { ...body, reason, batch })
    return changeAll(api, action, {
      ...body,
      ...(action === 'delete' && { at_most: count }),
      ...(keepsTokens && { keep_tokens: true })
    })
  }

  async function carryOut({ reason }: Query): Promise<void> {
    tries.current++
    const reply = await send(reason).catch((cause) => {
      // More may match by now, or a part may be done.
      reload()
      throw cause
    })
    const canUndo = action === 'ban' && (reply.batch !== undefined || tries.current > 1)
    const isRepeat = action === 'ban' && reply.changed === 0 && reply.matched > 0
    const outcome = isRepeat
      ? `${counted(reply.matched, 'machine')} again`
      : counted(reply.changed, 'machine')
    notify(`${done} ${outcome}.`, canUndo ? batch : undefined)
    reloadAll()
    onDone()
  }

  return (
    <FormDialog
      title={titleOf(action, dryRun)}
      action={action === 'update' ? verb : label}
      isDangerous={action === 'ban' || action === 'delete'}
      isReady={Boolean(dryRun?.matched) && (!needsCount || typedCount === String(count))}
      onSubmit={carryOut}
      onClose={onClose}
    >
      {action !== 'update' && <p>{effect}</p>}
      {dryRun && <DryRun action={action} selection={body} reply={dryRun} />}
      {children}
      {!dryRun && !error && <p class="faint">Counting…</p>}
      {takesReason && (
        <Field
          label="Reason"
          name="reason"
          maxLength={200}
          hint="Optional. It is shown with each machine that this bans, and in the audit."
        />
      )}
      {action === 'update' && (
        <TokenChoice set={body.set} keeps={keepsTokens} onChange={setKeepsTokens} />
      )}
      {needsCount && <TypedCount count={count} onType={setTypedCount} />}
      <Problem message={error} />
    </FormDialog>
  )
}

/** Asks with the dry run's count, and then makes the change. */
export function Change(props: Props): VNode {
  const { action, where, onClose } = props
  const [set, setSet] = useState<Update>()
  if (action === 'update' && !set) return <Edit where={where} onChosen={setSet} onClose={onClose} />
  return <Confirmation {...props} set={set} />
}
