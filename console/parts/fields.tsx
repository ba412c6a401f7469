import type { InputHTMLAttributes, TextareaHTMLAttributes, VNode } from 'preact'
import { useEffect, useId, useRef, useState } from 'preact/hooks'
import { prefixWarning, scopesWarning } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { refine } from '../hash-route.js'

export type Choices = Array<[value: string, label: string]>

const TYPING_PAUSE_MS = 250
const SPACES = /\s+/
/** Names are no prose, and a phone must not correct them. */
const AS_TYPED = { autocomplete: 'off', autocapitalize: 'none', spellcheck: false } as const

const ITEM = /\s*"(?<quoted>[^"\n]+)"|[^,\n]+/g
/** The server reads a bare number as seconds, which a person seldom means. */
const WITH_UNIT = String.raw`\s*\d+(\.\d+)? ?[smhdw]\s*`

function unitWarning(text = ''): string | undefined {
  const amount = text.trim()
  if (!(Number(amount) > 0)) return undefined
  return `Add a unit: ${amount}m for minutes, ${amount}h for hours or ${amount}d for days.`
}

function groupWarning(text = ''): string | undefined {
  return text.includes(',') ? 'A machine has one group. A comma is part of its name.' : undefined
}

/** By the name of the field. */
const WARNINGS: Record<string, typeof scopesWarning> = {
  scopes: scopesWarning,
  scope: scopesWarning,
  add_scopes: scopesWarning,
  remove_scopes: scopesWarning,
  prefix: prefixWarning,
  group: groupWarning,
  ttl: unitWarning,
  delete_after: unitWarning
}

export function scopesIn(text = ''): string[] {
  return text.split(SPACES).filter((scope) => scope !== '')
}

export function linesIn(text = ''): string[] {
  const lines = text.split('\n').map((line) => line.trim())
  return lines.filter((line) => line !== '')
}

/** A comma or a new line separates two. Quotes keep a comma in a name. */
export function groupsIn(text = ''): string[] {
  const groups = [...text.matchAll(ITEM)].map((item) => item.groups?.quoted ?? item[0].trim())
  return groups.filter((group) => group !== '')
}

type FieldProps = { label: string; hint?: string } & InputHTMLAttributes

export function Field(props: FieldProps): VNode {
  const { label, hint: usualHint, ...input } = props
  const [typed, setTyped] = useState(input.defaultValue)
  const warning = WARNINGS[String(input.name)]?.(String(input.value ?? typed ?? ''))
  const hint = warning ?? usualHint
  const hintId = useId()
  return (
    <div class="field" onInput={(event) => setTyped((event.target as HTMLInputElement).value)}>
      <label>
        {label}
        <input {...AS_TYPED} aria-describedby={hint && hintId} {...input} />
      </label>
      {hint && (
        <small id={hintId}>{warning ? <strong role="status">{warning}</strong> : hint}</small>
      )}
    </div>
  )
}

export function DurationField(props: FieldProps): VNode {
  return <Field pattern={WITH_UNIT} title="A number and a unit: s, m, h, d or w" {...props} />
}

export function DeleteAfterField({ defaultValue }: { defaultValue?: string }): VNode {
  return (
    <DurationField
      label="Delete when unseen for"
      name="delete_after"
      placeholder="Never"
      defaultValue={defaultValue}
      hint="Such as 1h or 30d. A banned machine stays."
    />
  )
}

export function LinesField(props: { label: string; hint: string } & TextareaHTMLAttributes): VNode {
  const { label, hint, ...textarea } = props
  const hintId = useId()
  return (
    <div class="field">
      <label>
        {label}
        <textarea {...AS_TYPED} rows={2} aria-describedby={hintId} {...textarea} />
      </label>
      <small id={hintId}>{hint}</small>
    </div>
  )
}

interface SelectProps {
  label: string
  name: string
  choices: Choices
  value?: string
  hint?: string
  onChoose?: (value: string) => void
}

export function Select({ label, name, choices, value, hint, onChoose }: SelectProps): VNode {
  const id = useId()
  const hintId = useId()
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select
        id={id}
        name={name}
        value={value}
        aria-describedby={hint && hintId}
        onChange={(event) => onChoose?.(event.currentTarget.value)}
      >
        {choices.map(([choice, text]) => (
          <option key={choice} value={choice}>
            {text}
          </option>
        ))}
      </select>
      {hint && <small id={hintId}>{hint}</small>}
    </div>
  )
}

export function Check(props: {
  label: string
  checked: boolean
  onChange: (checked: boolean) => void
}): VNode {
  return (
    <label class="check">
      <input
        type="checkbox"
        checked={props.checked}
        onChange={(event) => props.onChange(event.currentTarget.checked)}
      />
      {props.label}
    </label>
  )
}

export function AccessFields({ group, scopes }: Query): VNode {
  return (
    <div class="pair">
      <Field
        label="Group"
        name="group"
        list="groups"
        defaultValue={group}
        hint="One label, such as a site"
      />
      <Field label="Scopes" name="scopes" defaultValue={scopes} hint="Separated by spaces" />
    </div>
  )
}

interface FilterProps {
  label: string
  name: string
  query: Query
}

interface TextFilterProps extends FilterProps {
  placeholder?: string
  list?: string
  /** What else changes in the URL with the typing. */
  replaces?: Query
}

/** A filter in the URL. It follows the typing after a pause. */
export function TextFilter(props: TextFilterProps): VNode {
  const { name, query, replaces, ...rest } = props
  const applied = query[name] ?? ''
  const [typed, setTyped] = useState<string>()
  const timer = useRef<number | undefined>(undefined)
  useEffect(() => () => clearTimeout(timer.current), [])
  useEffect(() => {
    if (typed === applied) setTyped(undefined)
  }, [typed, applied])

  function follow(text: string): void {
    setTyped(text)
    clearTimeout(timer.current)
    timer.current = setTimeout(() => refine({ ...replaces, [name]: text.trim() }), TYPING_PAUSE_MS)
  }

  return (
    <Field
      {...rest}
      name={name}
      type="search"
      value={typed ?? applied}
      onInput={(event) => follow(event.currentTarget.value)}
      onBlur={() => setTyped(typed?.trim())}
    />
  )
}

export function ChoiceFilter({
  query,
  choices,
  ...rest
}: FilterProps & { choices: Choices }): VNode {
  const value = query[rest.name] ?? ''
  const offered: Choices = [['', 'Any'], ...choices]
  // A link may hold a value that is not on offer. It must show, as it narrows the list.
  if (!offered.some(([choice]) => choice === value)) offered.push([value, value])
  const choose = (choice: string): void => refine({ [rest.name]: choice })
  return <Select {...rest} choices={offered} value={value} onChoose={choose} />
}
