import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { JoinKeyReply } from '../../core/api/replies.js'
import { joinLine, unattendedLines, worksOnlyLocally } from '../../core/joining/join-command.js'
import { counted } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import {
  AccessFields,
  Check,
  DeleteAfterField,
  DurationField,
  Field,
  scopesIn
} from '../parts/fields.js'
import { KeyId, Problem, Text } from '../parts/text.js'
import { useSession } from '../session.js'
import { nameOfJoinKey } from '../use-key-name.js'
import { useDryRun } from './change.js'
import { expiryOf, Secrets } from './secrets.js'

const ADVICE = 'On a machine, the first line prints its name and password.'
const LOCAL_ADVICE = "Its address works only on the server's own machine."

interface NewKeyProps {
  title?: string
  /** Shown below the fields. */
  children?: ComponentChildren
  onClose: () => void
}

export function NewKey({ title = 'Make a join key', children, onClose }: NewKeyProps): VNode {
  const { api } = useSession()
  const [made, setMade] = useState<{ advice: string; values: Record<string, string> }>()

  async function create({ delete_after: deleteAfter, ...fields }: Query): Promise<void> {
    // First, as a failure here would lose the key.
    const target = await api.joinTarget()
    const terms = { ...fields, scopes: scopesIn(fields.scopes), uses: Number(fields.uses ?? 1) }
    const created = await api.createJoinKey({ ...terms, deleteAfter })
    const advice = `The key is shown only now. ${expiryOf(created)} ${ADVICE}`
    setMade({
      advice: worksOnlyLocally(target) ? `${advice} ${LOCAL_ADVICE}` : advice,
      values: {
        'Join command': joinLine(target, created.key),
        ...unattendedLines(target, created),
        'The key alone': created.key
      }
    })
  }

  if (made) {
    return <Secrets title="Your join key" {...made} onClose={onClose} />
  }
  return (
    <FormDialog title={title} action="Make the key" onSubmit={create} onClose={onClose}>
      <p>
        You get a join key, in a command to run on the machine. The machine then gets a password of
        its own.
      </p>
      <Field
        label="Note"
        name="note"
        hint="Tells this key from others, such as “Rollout at Berlin”"
      />
      <AccessFields />
      <div class="pair">
        <Field
          label="Uses"
          name="uses"
          type="number"
          min={1}
          defaultValue="1"
          hint="How many may join"
        />
        <DurationField
          label="Works for"
          name="ttl"
          defaultValue="24h"
          hint="Such as 30m, 24h or 7d"
        />
      </div>
      <div class="pair">
        <Field label="Name prefix" name="prefix" hint="What names must start with" />
        <Field label="For one machine" name="user" hint="The name of a re-imaged one" />
      </div>
      <DeleteAfterField />
      {children}
    </FormDialog>
  )
}

export function Revocation(props: { joinKey: JoinKeyReply; onClose: () => void }): VNode {
  const { joinKey, onClose } = props
  const { api, notify } = useSession()
  const [ban, setBan] = useState(false)
  const { data: dryRun, error } = useDryRun({ action: 'ban', where: { joined_with: joinKey.id } })
  const machines = dryRun ? counted(dryRun.matched, 'machine') : 'machines'

  async function revoke({ reason }: Query): Promise<void> {
    const { banned, batch } = await api.revokeJoinKey(joinKey.id, { ban, reason })
    const message = `Revoked the key${ban ? `, and banned ${counted(banned, 'machine')}` : ''}.`
    notify(message, batch)
    onClose()
  }

  return (
    <FormDialog
      title="Revoke this key?"
      action="Revoke"
      isDangerous
      onSubmit={revoke}
      onClose={onClose}
    >
      <p>
        No more machines can join with{' '}
        <b>
          <Text value={nameOfJoinKey(joinKey)} />
        </b>{' '}
        (<KeyId id={joinKey.id} />
        ). If a stranger may have used it, ban those that did.
      </p>
      <Check label={`Also ban the ${machines} that it let in`} checked={ban} onChange={setBan} />
      {ban && (
        <Field
          label="Reason"
          name="reason"
          maxLength={200}
          hint="Optional. The ban can be undone, but the key stays revoked."
        />
      )}
      <Problem message={error} />
    </FormDialog>
  )
}
