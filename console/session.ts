// Who is signed in, for every screen to read.
import { createContext } from 'preact'
import { useContext } from 'preact/hooks'
import type { SummaryReply } from '../core/api/replies.js'
import type { Api } from './api.js'

export interface SignedIn {
  api: Api
  name: string
  isAdmin: boolean
  /** Signed in with an API key, not with a password. */
  isByKey: boolean
  /** False in a host that does not mount their routes. */
  hasApiKeys: boolean
  hasTrusts: boolean
  /** The latest that was loaded. It suggests groups, and fills the overview at once. */
  summary: SummaryReply
}

export interface Session extends SignedIn {
  /** Tells of a change that was made. Given the batch of a ban, it offers to undo that. */
  notify: (message: string, banBatch?: string) => void
}

export const SessionContext = createContext<Session | undefined>(undefined)

export function useSession(): Session {
  return useContext(SessionContext) as Session
}
