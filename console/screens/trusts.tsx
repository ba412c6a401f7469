import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { TrustReply } from '../../core/api/replies.js'
import { counted, durationText } from '../../core/text/display.js'
import { trustIdOf } from '../../core/users/trust-names.js'
import type { Query } from '../api.js'
import { TrustDeletion, TrustForm, trustNamed } from '../dialogs/trusts.js'
import { linkTo } from '../hash-route.js'
import { Listing, Pager } from '../parts/listing.js'
import { GroupLink, Heading, Made, Text } from '../parts/text.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'

const NO_TRUSTS =
  "There are no trusts. With one, a pod or a CI job logs in with its platform's token, " +
  'and holds no secret.'
const GONE = 'There is no trust of this name. It may have been deleted.'

function Value({ text }: { text: string }): VNode {
  return (
    <code>
      <Text value={text} />
    </code>
  )
}

function Condition({ claim, values }: { claim: string; values: string[] }): VNode {
  return (
    <>
      <Value text={claim} />
      {values.map((value, position) => (
        <span key={value}>
          {position > 0 && ' or'} {value.endsWith('*') ? 'begins with' : 'is'}{' '}
          <Value text={value.replace(/\*$/, '')} />
        </span>
      ))}
    </>
  )
}

function Terms({ trust }: { trust: TrustReply }): VNode {
  const { jwks, delete_after: unseen } = trust
  const fetched = `Fetched from the issuer${trust.issuer_ca ? ', with a CA that was given' : ''}`
  const terms = {
    'Tokens from': <Value text={trust.issuer} />,
    'Meant for': <Value text={trust.audience} />,
    'Only if': Object.entries(trust.claims).map(([claim, values], position) => (
      <div key={claim}>
        {position > 0 && 'and '}
        <Condition claim={claim} values={[values].flat().map(String)} />
      </div>
    )),
    'Public keys': jwks ? `${counted(jwks.keys.length, 'key')}, kept with the trust` : fetched,
    Group: <GroupLink group={trust.group} />,
    Scopes: <Text value={trust.scopes.join(' ')} />,
    Limits: (
      <>
        Up to {counted(trust.max_users, 'machine')}, one for each <Value text={trust.user_claim} />.
        {unseen && ` Each is deleted when unseen for ${durationText(unseen)}.`}
      </>
    ),
    Made: <Made {...trust} />
  }
  return (
    <dl>
      {Object.entries(terms).map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}

function MountedTrusts({ query: { name, after } }: { query: Query }): VNode {
  const { api, isAdmin } = useSession()
  const live = useLive(linkTo('trusts', { name, after }), async (signal) => {
    if (!name) return api.listTrusts({ limit: '50', after }, signal)
    const trust = await trustNamed(api, name)
    return { items: trust ? [trust] : [], next: undefined }
  })
  const [editing, setEditing] = useState<{ trust?: TrustReply }>()
  const [toDelete, setToDelete] = useState<string>()

  function finish(): void {
    setEditing(undefined)
    setToDelete(undefined)
    live.reload()
  }

  const entry = (trust: TrustReply): VNode => (
    <section key={trust.name} class="trust" aria-label={trust.name}>
      <div class="actions">
        <h2>{trust.name}</h2>
        <a href={linkTo('machines', { joined_with: trustIdOf(trust.name) })}>Its machines</a>
        {isAdmin && (
          <>
            <button class="small" onClick={() => setEditing({ trust })}>
              Edit<span class="unseen"> {trust.name}</span>
            </button>
            <button class="small" onClick={() => setToDelete(trust.name)}>
              Delete<span class="unseen"> {trust.name}</span>
            </button>
          </>
        )}
      </div>
      <Terms trust={trust} />
    </section>
  )

  return (
    <>
      <Heading title="Trusts">
        {name && (
          <a class="button" href={linkTo('trusts')}>
            All trusts
          </a>
        )}
        {isAdmin && !name && (
          <button class="primary" onClick={() => setEditing({})}>
            Make a trust
          </button>
        )}
      </Heading>
      <Listing live={live} whenEmpty={name ? GONE : NO_TRUSTS}>
        {(trusts) => trusts.map(entry)}
      </Listing>
      <Pager screen="trusts" query={{ after }} live={live} />
      {editing && <TrustForm {...editing} onClose={finish} />}
      {toDelete && <TrustDeletion name={toDelete} onClose={finish} />}
    </>
  )
}

export function Trusts({ query }: { query: Query }): VNode {
  if (useSession().hasTrusts) return <MountedTrusts query={query} />
  return (
    <>
      <Heading title="Trusts" />
      <p class="card empty">This app does not mount the group of routes “trusts”.</p>
    </>
  )
}
