import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { ApiKeyReply } from '../../core/api/replies.js'
import type { ApiKeyRole } from '../../core/types.js'
import type { Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import {
  type Choices,
  DurationField,
  Field,
  groupsIn,
  LinesField,
  scopesIn,
  Select
} from '../parts/fields.js'
import { KeyId, Text } from '../parts/text.js'
import { useSession } from '../session.js'
import { expiryOf, Secrets } from './secrets.js'

const ADVICE = 'Send it as a Bearer token, or set FLEET_AUTH_API_KEY.'
const GROUPS_HINT =
  'One on each line, or with commas between. Put a name that has a comma in double quotes. ' +
  'Empty allows none.'

const RIGHTS: Record<ApiKeyRole, string> = {
  viewer: 'Reads everything, and changes nothing',
  provisioner: 'Makes join keys within the limits below, and revokes those',
  checker: 'Checks tokens for a service, and nothing else',
  admin: 'Does all that an admin may, except make API keys'
}
const ROLES: Choices = Object.keys(RIGHTS).map((role) => [role, role])

export function NewApiKey({ onClose }: { onClose: () => void }): VNode {
  const { api } = useSession()
  const [role, setRole] = useState<ApiKeyRole>('viewer')
  const [made, setMade] = useState<ApiKeyReply & { key: string }>()
  const hasLimits = role === 'provisioner'

  async function create({ name = '', ttl, groups, scopes }: Query): Promise<void> {
    const limits = hasLimits && { groups: groupsIn(groups), scopes: scopesIn(scopes) }
    setMade(await api.createApiKey({ name, role, ttl, ...limits }))
  }

  if (made) {
    const advice = `The key is shown only now. ${expiryOf(made)} ${ADVICE}`
    return (
      <Secrets title="Your API key" advice={advice} values={{ Key: made.key }} onClose={onClose} />
    )
  }
  return (
    <FormDialog title="Make an API key" action="Make the key" onSubmit={create} onClose={onClose}>
      <Field label="Name" name="name" hint="Who holds it, for the audit trail" required />
      <Select
        label="Role"
        name="role"
        choices={ROLES}
        value={role}
        hint={RIGHTS[role]}
        onChoose={(choice) => setRole(choice as ApiKeyRole)}
      />
      {hasLimits && (
        <>
          <LinesField label="Groups" name="groups" hint={GROUPS_HINT} />
          <Field label="Scopes" name="scopes" hint="Separated by spaces. Empty allows none." />
        </>
      )}
      <DurationField
        label="Works for"
        name="ttl"
        placeholder={role === 'checker' ? 'Until it is revoked' : '90d'}
        hint="Such as 12h or 30d"
      />
    </FormDialog>
  )
}

export function ApiKeyRevocation(props: { apiKey: ApiKeyReply; onClose: () => void }): VNode {
  const { apiKey, onClose } = props
  const { api, notify } = useSession()

  async function revoke(): Promise<void> {
    await api.revokeApiKey(apiKey.id)
    notify('Revoked the API key.')
    onClose()
  }

  return (
    <FormDialog
      title="Revoke this API key?"
      action="Revoke"
      isDangerous
      onSubmit={revoke}
      onClose={onClose}
    >
      <p>
        <b>
          <Text value={apiKey.name} />
        </b>{' '}
        (<KeyId id={apiKey.id} />) stops working at once, and for good.{' '}
        {apiKey.role === 'provisioner' && 'The join keys that it made are revoked with it.'}
        {apiKey.role === 'checker' && 'A service that holds it can then check no tokens.'}
        {['admin', 'viewer'].includes(apiKey.role) && 'Whoever signed in with it is signed out.'}
      </p>
      {apiKey.role === 'admin' && (
        <p class="caution">
          The join keys and trusts that it made go on working. If a stranger may have had it, look
          through those too.
        </p>
      )}
    </FormDialog>
  )
}
