// Keeps the page in step with the session, which all tabs share.
import { useEffect, useRef, useState } from 'preact/hooks'
import type { SessionReply } from '../core/api/replies.js'
import { Api, messageOf } from './api.js'
import { ROOT } from './send.js'
import {
  beginSession,
  type Credentials,
  currentSession,
  endSession,
  isMounted
} from './session-calls.js'
import type { SignedIn } from './session.js'

interface SignInState {
  signedIn?: SignedIn
  /** Why nobody is signed in, unless that is as expected. */
  reason?: string
  /** Why the console could not be loaded, though there is a session. */
  holdUp?: string
}

interface Controls {
  /** Undefined until the server has said whether there is a session. */
  state: SignInState | undefined
  signIn: (credentials: Credentials) => Promise<void>
  signOut: () => Promise<void>
}

const RETRY_MS = 5000
const SIGNED_OUT_ELSEWHERE = 'You signed out in another tab.'
const SESSION_UNKNOWN = 'If you were signed in, you may still be.'

/** By the refusal's code. A browser drops the cookie in time, so an old one is just unknown. */
const CAUSES: Record<string, string> = {
  api_key_revoked: 'Its API key was revoked.',
  api_key_expired: 'Its time was up.',
  api_key_invalid: 'Its time was up, it was signed out, or your account was changed or removed.'
}

const otherTabs = new BroadcastChannel(`fleet-auth ${ROOT.pathname}`)

export function useSignIn(): Controls {
  const [state, setState] = useState<SignInState>()
  /** Counts the changes, so that a late answer about an earlier session is dropped. */
  const turn = useRef(0)

  function leave(reason?: string): void {
    turn.current++
    setState({ reason })
  }

  async function enter(identity: SessionReply, ownTurn: number): Promise<void> {
    const { name, role, by_key: isByKey } = identity
    const api = new Api((refusal) => {
      if (turn.current !== ownTurn) return
      leave(`Your session has ended. ${CAUSES[refusal.code] ?? refusal.message}`)
    })
    try {
      const [summary, hasApiKeys, hasTrusts] = await Promise.all([
        api.summary(),
        isMounted('api-key'),
        isMounted('trust')
      ])
      if (turn.current !== ownTurn) return
      const isAdmin = role === 'admin'
      setState({ signedIn: { api, name, isAdmin, isByKey, hasApiKeys, hasTrusts, summary } })
    } catch (error) {
      if (turn.current !== ownTurn) return
      setState({ holdUp: messageOf(error) })
      setTimeout(() => turn.current === ownTurn && enter(identity, ownTurn), RETRY_MS)
    }
  }

  async function resume(): Promise<void> {
    const ownTurn = ++turn.current
    try {
      const identity = await currentSession()
      if (turn.current !== ownTurn) return
      if (identity === undefined) leave()
      else await enter(identity, ownTurn)
    } catch (error) {
      if (turn.current !== ownTurn) return
      // The session may well be valid, and be found when the server is back.
      leave(`${messageOf(error)} ${SESSION_UNKNOWN}`)
      const failedTurn = turn.current
      setTimeout(() => turn.current === failedTurn && resume(), RETRY_MS)
    }
  }

  useEffect(() => {
    otherTabs.onmessage = ({ data }) => {
      if (data === 'signed out') return leave(SIGNED_OUT_ELSEWHERE)
      // It may be someone else, so nothing that is shown may stay.
      setState(undefined)
      resume()
    }
    resume()
  }, [])

  return {
    state,
    async signIn(credentials) {
      const identity = await beginSession(credentials)
      otherTabs.postMessage('signed in')
      await enter(identity, ++turn.current)
    },
    async signOut() {
      await endSession()
      otherTabs.postMessage('signed out')
      leave()
    }
  }
}
