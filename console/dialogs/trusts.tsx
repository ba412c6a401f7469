import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { TrustReply } from '../../core/api/replies.js'
import type { Api, Query } from '../api.js'
import { filledIn, FormDialog } from '../parts/dialog.js'
import { AccessFields, DeleteAfterField, Field, LinesField } from '../parts/fields.js'
import { useSession } from '../session.js'
import { endsTokens, formOf, termsIn } from './trust-terms.js'

const CONDITIONS_HINT =
  'One on each line, such as repository_id=4711. Repeat a claim to allow any of its values. ' +
  'A value may end in :* or /*.'
const NAME_TAKEN = 'There is already a trust of this name. Edit that one, or choose another name.'
const CHANGED_MEANWHILE = 'This trust has changed since you opened it. Cancel, and edit it again.'

export function trustNamed(api: Api, name: string): Promise<TrustReply | undefined> {
  return api.getTrust(name).catch((error) => {
    if (error.code === 'trust_not_found') return undefined
    throw error
  })
}

function TrustFields({ form }: { form: Query }): VNode {
  return (
    <>
      <Field
        label="Issuer"
        name="issuer"
        defaultValue={form.issuer}
        hint="The token's iss, such as https://token.actions.githubusercontent.com"
        required
      />
      <Field
        label="Audience"
        name="audience"
        defaultValue={form.audience}
        hint="Must be in the token's aud. It is usually this server's address."
        required
      />
      <LinesField
        label="Conditions"
        name="claims"
        rows={3}
        defaultValue={form.claims}
        hint={CONDITIONS_HINT}
        required
      />
      <AccessFields group={form.group} scopes={form.scopes} />
      <Field
        label="Most machines"
        name="max_users"
        type="number"
        min={1}
        defaultValue={form.max_users}
        placeholder="10000"
      />
      <DeleteAfterField defaultValue={form.delete_after} />
      <Field
        label="Naming claim"
        name="user_claim"
        defaultValue={form.user_claim}
        placeholder="sub"
        hint="Tells one workload from another"
      />
      <LinesField
        label="Public keys"
        name="jwks"
        defaultValue={form.jwks}
        hint="The issuer's JWKS. Leave it empty to have them fetched from the issuer."
      />
      <LinesField
        label="CA certificate"
        name="issuer_ca"
        defaultValue={form.issuer_ca}
        hint="As PEM, where the keys are fetched from a server with a private CA"
      />
    </>
  )
}

/** Without a trust, it makes one. */
export function TrustForm({ trust, onClose }: { trust?: TrustReply; onClose: () => void }): VNode {
  const { api, notify } = useSession()
  const [typed, setTyped] = useState<Query>()
  const isEnding = trust && typed && endsTokens(typed, trust)
  const isRenaming = isEnding && (typed.user_claim?.trim() || 'sub') !== trust.user_claim.trim()

  async function save(form: Query): Promise<void> {
    const name = trust?.name ?? form.name ?? ''
    const terms = termsIn(form, trust)
    // PUT would replace whatever is there.
    const current = await trustNamed(api, name)
    if (JSON.stringify(current) !== JSON.stringify(trust)) {
      throw new Error(trust ? CHANGED_MEANWHILE : NAME_TAKEN)
    }
    const { created, changed } = await api.putTrust(name, terms)
    notify(changed ? `${created ? 'Made' : 'Changed'} the trust ${name}.` : 'Nothing changed.')
    onClose()
  }

  const warning = isEnding && (
    <p class="caution" role="status">
      This ends the tokens of all its machines. Those that meet the conditions can log in again.
      {isRenaming && ' They may get new names, which no earlier ban covers.'}
    </p>
  )
  return (
    <FormDialog
      title={trust ? `Edit the trust ${trust.name}` : 'Make a trust'}
      action={trust ? 'Save' : 'Make the trust'}
      isDangerous={isEnding}
      warning={warning}
      onInput={(form) => setTyped(filledIn(form))}
      onSubmit={save}
      onClose={onClose}
    >
      {!trust && (
        <Field label="Name" name="name" hint="Its machines' names begin with it" required />
      )}
      <TrustFields form={trust ? formOf(trust) : {}} />
    </FormDialog>
  )
}

export function TrustDeletion({ name, onClose }: { name: string; onClose: () => void }): VNode {
  const { api, notify } = useSession()

  async function remove(): Promise<void> {
    await api.deleteTrust(name)
    notify(`Deleted the trust ${name}.`)
    onClose()
  }

  return (
    <FormDialog
      title={`Delete the trust ${name}?`}
      action="Delete"
      isDangerous
      onSubmit={remove}
      onClose={onClose}
    >
      <p>
        Its machines can no longer log in, and their tokens end at once. They stay in the list, and
        so do their bans.
      </p>
    </FormDialog>
  )
}
