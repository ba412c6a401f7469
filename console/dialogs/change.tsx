// A ban or any other change to the picked machines, confirmed by a dry run.
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Deed, Selection } from '../../client/admin.js'
import { counted, grouped } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import type { SelectionResult, UserAccess } from '../../core/types.js'
import type { Query } from '../api.js'
import { FormDialog } from '../parts/dialog.js'
import { type Choices, Field, scopesIn, Select } from '../parts/fields.js'
import { Problem } from '../parts/text.js'
import { useSession } from '../session.js'
import { type Live, useLive } from '../use-live.js'

export const DEEDS = {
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
    effect: 'Tokens stop working at once. A new login gives a new one.'
  },
  update: {
    label: 'Edit',
    verb: 'Change',
    done: 'Changed',
    effect: 'A machine that changes loses its tokens, and logs in again.'
  },
  delete: {
    label: 'Delete',
    verb: 'Delete',
    done: 'Deleted',
    effect: 'Passwords and tokens stop working at once. This cannot be undone.'
  }
} satisfies Record<Deed, object>

export interface Order extends Selection {
  deed: Deed
}

interface Props extends Order {
  onDone: () => void
  onClose: () => void
}

const EDITABLE: Choices = [
  ['group', 'Group'],
  ['scopes', 'Scopes']
]

export function useDryRun({ deed, ...body }: Order): Live<SelectionResult> {
  const { api } = useSession()
  return useLive(deed, () => api.changeUsers(deed, { ...body, dry_run: true }))
}

function Forecast({ matched, changed, sample }: SelectionResult): VNode {
  if (matched === 0) return <p>No machine matches.</p>
  return (
    <>
      <ul class="sample" aria-label="Machines that are picked">
        {sample.map((name) => (
          <li key={name}>
            <bdi>{visibleText(name)}</bdi>
          </li>
        ))}
        {matched > sample.length && (
          <li class="rest">and {grouped(matched - sample.length)} more</li>
        )}
      </ul>
      {changed < matched && (
        <p>
          Of {grouped(matched)} picked, {grouped(matched - changed)} would stay the same.
        </p>
      )}
    </>
  )
}

function Confirmation({ onDone, onClose, ...order }: Props): VNode {
  const { api, notify } = useSession()
  const { deed, ...body } = order
  const { label, verb, done, effect } = DEEDS[deed]
  const { data: forecast, error } = useDryRun(order)

  async function carryOut(): Promise<void> {
    const { changed } = await api.changeUsers(deed, body)
    notify(`${done} ${counted(changed, 'machine')}.`)
    onDone()
  }

  return (
    <FormDialog
      title={forecast ? `${verb} ${counted(forecast.changed, 'machine')}?` : `${verb}…`}
      action={deed === 'update' ? verb : label}
      isDangerous={deed === 'ban' || deed === 'delete'}
      isReady={forecast !== undefined && forecast.matched > 0}
      onSubmit={carryOut}
      onClose={onClose}
    >
      <p>{effect}</p>
      {forecast ? <Forecast {...forecast} /> : !error && <p class="faint">Counting…</p>}
      <Problem message={error} />
    </FormDialog>
  )
}

function Edit({
  onChosen,
  onClose
}: {
  onChosen: (set: UserAccess) => void
  onClose: () => void
}): VNode {
  const [field, setField] = useState('group')
  const isGroup = field === 'group'
  const choose = async ({ value = '' }: Query): Promise<void> => {
    onChosen(isGroup ? { group: value } : { scopes: scopesIn(value) })
  }
  return (
    <FormDialog title="Edit" action="Continue" onSubmit={choose} onClose={onClose}>
      <Select label="Field" name="field" choices={EDITABLE} value={field} onChoose={setField} />
      <Field
        label="New value"
        name="value"
        list={isGroup ? 'groups' : undefined}
        hint={`${isGroup ? '' : 'Separated by spaces. '}Leave it empty to clear the field.`}
      />
    </FormDialog>
  )
}

/** Asks with the dry run's count, and then makes the change. */
export function Change(props: Props): VNode {
  const [set, setSet] = useState<UserAccess>()
  if (props.deed === 'update' && !set) return <Edit onChosen={setSet} onClose={props.onClose} />
  return <Confirmation {...props} set={set} />
}
