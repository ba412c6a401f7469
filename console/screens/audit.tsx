import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { ChangeReply } from '../../core/api/replies.js'
import { grouped } from '../../core/text/display.js'
import type { Api, Query } from '../api.js'
import { Change } from '../dialogs/change.js'
import { ChoiceFilter, TextFilter } from '../parts/fields.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { actionColumn } from '../parts/table.js'
import { Heading, Text } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { changeAll } from '../selections.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import { ACTIONS, BY_API_KEY, ChangeTable, COLUMNS, sizeOf, titleOf } from './audit-table.js'

const MOST_CHECKED = 1000

/** What has become of a ban's machines. Undefined while it can be undone. */
async function outcomeOf(
  api: Api,
  batch: string,
  signal: AbortSignal
): Promise<string | undefined> {
  const held = await api.listUsers({ banned_in: batch, limit: 1 }, signal)
  if (held.items.length > 0) return undefined
  const { items, next } = await api.listChanges({ batch, limit: MOST_CHECKED }, signal)
  const where = { users: items.flatMap(({ user }) => user ?? []) }
  const { matched, changed: banned } = await changeAll(api, 'unban', { where, dry_run: true })
  if (next) return `${grouped(banned)} of the last ${grouped(items.length)} banned now`
  if (matched === 0) return 'Deleted since'
  if (banned === 0) return 'Lifted'
  return `${banned === items.length ? 'Still' : `${grouped(banned)} still`} banned, by another ban`
}

interface UndoProps {
  change: ChangeReply
  batch: string
  /** Changes whenever a ban may have been lifted. */
  moment: string
  onUndo: (batch: string) => void
}

function Undo({ change, batch, moment, onUndo }: UndoProps): VNode | null {
  const { api } = useSession()
  const load = async (signal: AbortSignal): Promise<{ outcome: string | undefined }> => ({
    outcome: await outcomeOf(api, batch, signal)
  })
  const { data, error } = useLive(`${batch} ${moment}`, load, { once: true })
  // After a failure the button shows, and its dialog tells of the fault.
  if (!data && !error) return null
  if (data?.outcome) return <small class="spent">{data.outcome}</small>
  const subject = change.count === 1 ? change.user : sizeOf(change)
  return (
    <button class="small" onClick={() => onUndo(batch)}>
      Undo<span class="unseen"> the ban of {subject}</span>
    </button>
  )
}

/** The newest change that may have lifted a ban, whichever rows are in view. */
function useLatestChange(): string | undefined {
  const items = usePage('listChanges', {}).data?.items
  return (items?.find(({ action }) => action !== 'user.join') ?? items?.[0])?.id
}

/** Those that a typed name stands for: an admin or a machine, an API key, or both. */
function useActors(typed: string | undefined): string[] | undefined {
  const { api } = useSession()
  async function load(signal: AbortSignal): Promise<string[]> {
    if (!typed) return []
    const pages = [typed, BY_API_KEY + typed].map((actor) => {
      return api.listChanges({ actor, limit: 1 }, signal)
    })
    return (await Promise.all(pages)).flatMap(({ items }) => items.map(({ actor }) => actor))
  }
  const { data, error, isStale } = useLive(typed ?? '', load, { once: true })
  if (!typed || error) return []
  return isStale ? undefined : data
}

/** Says whose rows these are. */
function BatchHead(props: { batch: string; undo: (change: ChangeReply) => VNode | null }): VNode {
  const { batch, undo } = props
  const { data, isStale } = usePage('listChanges', { batch, fold: 'true', limit: '1' })
  const change = isStale ? undefined : data?.items[0]
  return (
    <section class="card batch" aria-label="Batch">
      <div>
        <h2>{change ? `${titleOf(change)}: ${sizeOf(change)}` : 'Batch'}</h2>
        {change?.reason && <Text value={change.reason} />}
        <small>
          <code>{batch}</code>
        </small>
      </div>
      {change?.action === 'user.ban' && (
        <a href={linkTo('machines', { banned_in: batch })}>Still banned by it</a>
      )}
      <a href={linkTo('audit')}>All changes</a>
      {change && undo(change)}
    </section>
  )
}

export function Audit({ query }: { query: Query }): VNode {
  const { isAdmin } = useSession()
  const { user, action, actor, batch, after } = query
  const view = { user, action, actor, batch, after }
  // Of one machine's rows none stands for a whole batch, so none may offer to undo it.
  const isFolded = !user && !batch
  const actors = useActors(actor)
  const [meant = actor, namesake] = actors ?? []
  const page = usePage('listChanges', {
    ...view,
    actor: meant,
    fold: isFolded ? 'true' : undefined
  })
  const live = { ...page, isStale: page.isStale || !actors }
  const latest = useLatestChange()
  const [toUndo, setToUndo] = useState<string>()
  const [undone, setUndone] = useState(0)

  function finish(): void {
    setToUndo(undefined)
    setUndone(undone + 1)
    live.reload()
  }

  function undo(change: ChangeReply): VNode | null {
    if (!isAdmin || change.action !== 'user.ban' || !change.batch) return null
    const moment = `${undone} ${latest}`
    return <Undo change={change} batch={change.batch} moment={moment} onUndo={setToUndo} />
  }

  const columns = isAdmin && isFolded ? [...COLUMNS, actionColumn(undo)] : COLUMNS

  return (
    <>
      <Heading title="Audit" />
      {batch && <BatchHead batch={batch} undo={undo} />}
      <div class="filters" role="search">
        <TextFilter label="Machine" name="user" query={view} placeholder="Its whole name" />
        <ChoiceFilter label="Change" name="action" query={view} choices={Object.entries(ACTIONS)} />
        <TextFilter label="By" name="actor" query={view} placeholder="Anyone" />
        {namesake && (
          <div class="links">
            <a href={linkTo('audit', { ...view, actor: namesake, after: undefined })}>
              Changes by the API key of this name
            </a>
          </div>
        )}
      </div>
      <Listing
        live={live}
        whenEmpty={user || action || actor ? 'No change matches.' : 'No change is recorded.'}
      >
        {(changes) => <ChangeTable rows={changes} columns={columns} />}
      </Listing>
      <Pager screen="audit" query={view} live={live} />
      {toUndo && (
        <Change
          action="unban"
          where={{ banned_in: toUndo }}
          onDone={finish}
          onClose={() => setToUndo(undefined)}
        />
      )}
    </>
  )
}
