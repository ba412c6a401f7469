import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { CredentialsReply } from '../../core/api/replies.js'
import type { Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import { AccessFields, type Choices, Field, scopesIn, Select } from '../parts/fields.js'
import { useSession } from '../session.js'
import { NewKey } from './keys.js'
import { PasswordShown } from './secrets.js'

const GRACES: Choices = [
  ['0', 'Ends now'],
  ['3600', 'Works for another hour'],
  ['86400', 'Works for another day'],
  ['604800', 'Works for another week']
]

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

export function Rotation({ name, onClose }: { name: string; onClose: () => void }): VNode {
  const { api } = useSession()
  const [made, setMade] = useState<CredentialsReply>()

  async function rotate({ grace }: Query): Promise<void> {
    setMade(await api.setPassword(name, { grace: Number(grace) }))
  }

  if (made) return <PasswordShown made={made} onClose={onClose} />
  return (
    <FormDialog title="Rotate the password" action="Rotate" onSubmit={rotate} onClose={onClose}>
      <p>The machine gets a new password. Its tokens end when the old one does.</p>
      <Select label="The old password" name="grace" choices={GRACES} />
    </FormDialog>
  )
}
