// Who is signed in, for every screen to read.
import { createContext } from 'preact'
import { useContext } from 'preact/hooks'
import type { SummaryReply } from '../core/api/replies.js'
import type { Api } from './api.js'

export interface Session {
  api: Api
  name: string
  isAdmin: boolean
  /** The latest that was loaded. It suggests groups, and fills the overview at once. */
  summary: SummaryReply
  /** Tells of a change that was made. */
  notify: (message: string) => void
}

export const SessionContext = createContext<Session | undefined>(undefined)

export function useSession(): Session {
  return useContext(SessionContext) as Session
}
