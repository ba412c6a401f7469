// Asks for a new group and new scopes, starting from the present ones.
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Selection, Where } from '../../client/admin.js'
import type { UserReply } from '../../core/api/replies.js'
import { checkAccess, checkScopeEdit } from '../../core/users/groups-and-scopes.js'
import type { Api, Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import { Check, Field, scopesIn } from '../parts/fields.js'
import { Problem } from '../parts/text.js'
import { usersNamed } from '../selections.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'

/** What all the picked machines have. Empty is none, and undefined is mixed or not known. */
interface Present {
  group?: string
  scopes?: string
}

export type Update = NonNullable<Selection['set']>

interface Props {
  where: Where
  onChosen: (set: Update) => void
  onClose: () => void
}

/** Each name costs a request. */
const MOST_NAMES = 50
const MOST_LISTED = 1000
const EITHER_OR = 'Either add and remove scopes, or replace them all.'
const NOTHING_NEW = 'Nothing would change. Type a new value, or tick a box to remove one.'

function sharedBy(users: UserReply[]): Present {
  const only = (values: string[]): string | undefined => {
    return new Set(values).size === 1 ? values[0] : undefined
  }
  return {
    group: only(users.map(({ group }) => group ?? '')),
    scopes: only(users.map(({ scopes }) => scopes.join(' ')))
  }
}

async function presentOf(api: Api, where: Where, signal: AbortSignal): Promise<Present> {
  const { users, ...filters } = 'all' in where ? { users: undefined, group: undefined } : where
  if (users) return users.length > MOST_NAMES ? {} : sharedBy(await usersNamed(api, users, signal))
  const { items, next } = await api.listUsers({ ...filters, limit: MOST_LISTED }, signal)
  return next ? { group: filters.group } : sharedBy(items)
}

function AccessField(props: {
  label: string
  name: keyof Present
  present: string | undefined
  hint: string
}): VNode {
  const { label, name, present, hint } = props
  const [removes, setRemoves] = useState(false)
  return (
    <div class="stack">
      <Field
        label={label}
        name={name}
        list={name === 'group' ? 'groups' : undefined}
        defaultValue={present}
        placeholder={present === '' ? 'None' : 'Unchanged'}
        hint={hint}
        disabled={removes}
      />
      {present !== '' && (
        <Check label={`Remove the ${name}`} checked={removes} onChange={setRemoves} />
      )}
      {removes && <input type="hidden" name={`no_${name}`} value="true" />}
    </div>
  )
}

/** Only a ticked box erases. A field that is blank, or as it was, changes nothing. */
function accessIn(fields: Query, present: Present): Update {
  const set: Update = {}
  const group = fields.group ?? ''
  const scopes = scopesIn(fields.scopes)
  if (fields.no_group) set.group = ''
  else if (group.trim() !== '' && group !== present.group) set.group = group
  if (fields.no_scopes) set.scopes = []
  else if (scopes.length > 0 && scopes.join(' ') !== present.scopes) set.scopes = scopes
  for (const name of ['add_scopes', 'remove_scopes'] as const) {
    const listed = scopesIn(fields[name])
    if (listed.length === 0) continue
    if (set.scopes) throw new Error(EITHER_OR)
    set[name] = listed
  }
  return set
}

export function Edit({ where, onChosen, onClose }: Props): VNode {
  const { api } = useSession()
  const load = (signal: AbortSignal): Promise<Present> => presentOf(api, where, signal)
  const { data: present, error } = useLive('present', load, { once: true })

  async function choose(fields: Query): Promise<void> {
    const set = accessIn(fields, present ?? {})
    if (Object.keys(set).length === 0) throw new Error(NOTHING_NEW)
    // Here, a mistake can still be mended.
    checkAccess(set)
    checkScopeEdit(set.add_scopes, set.remove_scopes)
    onChosen(set)
  }

  return (
    <FormDialog
      // Opened anew with its fields, so that the first of them has the focus.
      key={present === undefined}
      title="Edit"
      action="Continue"
      isReady={present !== undefined}
      onSubmit={choose}
      onClose={onClose}
    >
      {present && (
        <>
          <AccessField
            label="Group"
            name="group"
            present={present.group}
            hint="One label, such as a site"
          />
          {present.scopes === undefined && (
            <div class="pair">
              <Field
                label="Scopes to add"
                name="add_scopes"
                hint="Each machine keeps its others."
              />
              <Field label="Scopes to remove" name="remove_scopes" />
            </div>
          )}
          <AccessField
            label="Scopes"
            name="scopes"
            present={present.scopes}
            hint="Separated by spaces. They replace all the present ones."
          />
        </>
      )}
      {!present && !error && <p class="faint">Loading…</p>}
      <Problem message={error} />
    </FormDialog>
  )
}
