// What an empty fleet shows: how to let the first machine in.
import type { VNode } from 'preact'
import { linkTo } from '../hash-route.js'
import { useSession } from '../session.js'

export function FirstMachine(): VNode {
  const { isAdmin } = useSession()
  return (
    <>
      <h2>No machines yet</h2>
      <p>
        {isAdmin ? 'Make a join key, and run' : 'An admin makes a join key, and runs'} its join
        command on a machine. The machine gets a name and a password of its own, and shows up here.
      </p>
      {isAdmin && (
        <a class="button primary" href={linkTo('keys', { new: 'true' })}>
          Make a join key
        </a>
      )}
      <p>
        On the server, <code>fleet-auth key create</code> does the same.
      </p>
    </>
  )
}
