import type { InputHTMLAttributes, VNode } from 'preact'
import { useEffect, useId, useRef, useState } from 'preact/hooks'
import { prefixWarning, scopesWarning } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { refine } from '../hash-route.js'

export type Choices = Array<[value: string, label: string]>

const TYPING_PAUSE_MS = 250
const SPACES = /\s+/
/** Names are no prose, and a phone must not correct them. */
const AS_TYPED = { autocomplete: 'off', autocapitalize: 'none', spellcheck: false } as const

/** By the name of the field. */
const WARNINGS: Record<string, typeof scopesWarning> = {
  scopes: scopesWarning,
  scope: scopesWarning,
  prefix: prefixWarning
}

export function scopesIn(text = ''): string[] {
  return text.split(SPACES).filter((scope) => scope !== '')
}

export function linesIn(text = ''): string[] {
  const lines = text.split('\n').map((line) => line.trim())
  return lines.filter((line) => line !== '')
}

export function Field(props: { label: string; hint?: string } & InputHTMLAttributes): VNode {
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

/** For a list of values that may hold spaces and commas. */
export function LinesField(props: { label: string; name: string; hint: string }): VNode {
  const hintId = useId()
  return (
    <div class="field">
      <label>
        {props.label}
        <textarea {...AS_TYPED} name={props.name} rows={2} aria-describedby={hintId} />
      </label>
      <small id={hintId}>{props.hint}</small>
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

export function AccessFields(): VNode {
  return (
    <div class="pair">
      <Field label="Group" name="group" list="groups" hint="One label, such as a site" />
      <Field label="Scopes" name="scopes" hint="Separated by spaces" />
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
    timer.current = setTimeout(() => refine({ ...replaces, [name]: text }), TYPING_PAUSE_MS)
  }

  return (
    <Field
      {...rest}
      name={name}
      type="search"
      value={typed ?? applied}
      onInput={(event) => follow(event.currentTarget.value)}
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
