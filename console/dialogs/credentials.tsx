import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { CredentialsReply, UserReply } from '../../core/api/replies.js'
import type { Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import { AccessFields, Check, type Choices, Field, scopesIn, Select } from '../parts/fields.js'
import { When } from '../parts/text.js'
import { useSession } from '../session.js'
import { reloadAll } from '../use-live.js'
import { NewKey } from './keys.js'
import { PasswordShown } from './secrets.js'

const GRACES: Choices = [
  ['0', 'Ends now'],
  ['3600', 'Works for another hour'],
  ['86400', 'Works for another day'],
  ['604800', 'Works for another week']
]

const ROTATED_MEANWHILE = 'The password has just been rotated, so this try changed nothing.'

function NewPassword({ onClose }: { onClose: () => void }): VNode {
  const { api } = useSession()
  const [made, setMade] = useState<CredentialsReply>()

  async function create(fields: Query): Promise<void> {
    setMade(await api.createUser({ ...fields, scopes: scopesIn(fields.scopes) }))
  }

  if (made) return <PasswordShown made={made} onClose={onClose} />
  return (
    <FormDialog
      title="Add a machine with a password"
      action="Add"
      onSubmit={create}
      onClose={onClose}
    >
      <p>You get its password once, and have to carry it to the machine yourself.</p>
      <Field label="Name" name="user-name" hint="Generated if you leave it empty" />
      <AccessFields />
      <Field label="Agent id" name="agent-id" hint="Optional. Its tokens state it." />
    </FormDialog>
  )
}

/** By a join key, unless a password is asked for. */
export function NewMachine({ onClose }: { onClose: () => void }): VNode {
  const [wantsPassword, setWantsPassword] = useState(false)
  if (wantsPassword) return <NewPassword onClose={onClose} />
  return (
    <NewKey title="Add a machine" onClose={onClose}>
      <p class="faint">
        No shell on the machine?{' '}
        <button type="button" class="link" onClick={() => setWantsPassword(true)}>
          Make a password instead
        </button>
      </p>
    </NewKey>
  )
}

export function Rotation(props: { user: UserReply; onClose: () => void }): VNode {
  const { user, onClose } = props
  const { api } = useSession()
  const [made, setMade] = useState<CredentialsReply>()
  const [accepts, setAccepts] = useState(false)
  const graceEndsAt = user.password_grace_ends_at

  async function rotate({ grace }: Query): Promise<void> {
    // A try whose reply was lost may have begun a password grace.
    if (!accepts && (await api.getUser(user.user)).password_grace_ends_at) {
      reloadAll()
      throw new Error(ROTATED_MEANWHILE)
    }
    setMade(await api.setPassword(user.user, { grace: Number(grace) }))
  }

  if (made) return <PasswordShown made={made} onClose={onClose} />
  return (
    <FormDialog
      title="Rotate the password"
      action="Rotate"
      isDangerous={graceEndsAt !== undefined}
      isReady={graceEndsAt === undefined || accepts}
      onSubmit={rotate}
      onClose={onClose}
    >
      <p>The machine gets a new password. Its tokens end when the old one does.</p>
      {graceEndsAt && (
        <div class="stack">
          <p class="caution">
            The previous password still works, and its grace ends <When time={graceEndsAt} />.
            Rotating again ends it at once, whatever you pick.{' '}
            {user.old_password_in_use
              ? 'The machine has not used its current password, so expect it to be locked out.'
              : 'A program that still uses it will be locked out.'}
          </p>
          <Check label="End that password now" checked={accepts} onChange={setAccepts} />
        </div>
      )}
      <Select
        label={graceEndsAt ? 'The current password' : 'The old password'}
        name="grace"
        choices={GRACES}
      />
    </FormDialog>
  )
}
