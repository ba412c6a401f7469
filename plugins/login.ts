import { networkOf } from '../core/api/caller-address.js'
import { endOfTurn } from '../core/clock.js'
import { BoundedMap } from '../core/collections/bounded-map.js'
import { withoutKeys } from '../core/joining/key-format.js'
import type { Config } from '../core/options/config.js'
import { type Admitted, Authenticator } from '../core/passwords/authenticator.js'
import type { Credentials, CachedCredentials } from '../core/passwords/credentials.js'
import { needsRehash, readsAllOf } from '../core/passwords/hashes.js'
import type { RefusedLogin } from '../core/types.js'
import { loadCredentials } from '../store/queries/users.js'
import { UserCache } from '../store/user-cache.js'
import { definePlugin } from './define-plugin.js'
import type { Issued } from './jwt.js'

/** A user that may have a token, by its password or by a trust. */
export interface Admission extends Omit<Admitted<CachedCredentials>, 'credentials'> {
  address: string
  /** The token dates from here, so a client that holds its body back gains no time. */
  admittedAt: number
}

export interface Login extends Admission {
  credentials: Credentials
}

interface TokenRequest {
  /** The user's scopes, or some of them. */
  scope: string | undefined
  /** Only logged. */
  declaredAgentId?: string | undefined
  /** In these an agent says what it is. */
  headers: Record<string, unknown>
}

export interface Logins {
  /** Rejects unless the credentials are those of an active user. */
  admit: (readings: Credentials[], address: string, header?: string) => Promise<Login>
  /**
   * Signs with the token version that was read with the hash, so a reset during a slow check ends
   * this token too.
   */
  issueToken: (login: Admission, request: TokenRequest) => Issued
  find: UserCache<CachedCredentials>['get']
  /** These two record what a trust has decided, as `admit` does for a password. */
  admitWorkload: (account: CachedCredentials, address: string) => Admission
  noteBanned: (account: CachedCredentials, address: string) => void
  outcomes: Authenticator<CachedCredentials>['outcomes']
}

export default definePlugin<Config>('logins', async (app, config) => {
  const { fleetPasswords: passwords, fleetJwt: jwt, fleetLastSeen: lastSeen, log } = app
  const { lease } = app.fleetWrites
  const { lookup } = app.fleetDatabase
  const cachedCredentials = new UserCache<CachedCredentials>(
    new BoundedMap(config.cacheSize),
    lease,
    (names) => lookup.run((em) => loadCredentials(em, names))
  )
  // So that an agent which logged in elsewhere, or before this start, can log in in an outage.
  if (config.outageGrace > 0) app.fleetTokens.loadAlongside((name) => cachedCredentials.get(name))
  const authenticator = new Authenticator({
    kind: 'agent',
    find: (name) => cachedCredentials.get(name),
    passwords,
    onRefused,
    log,
    config
  })
  const sound = new WeakSet<object>()
  const rehashing = new Set<string>()

  function onRefused(refused: RefusedLogin, account: CachedCredentials | undefined): void {
    if (account !== undefined) lastSeen.refused(account, refused, Date.now())
    app.fleetEvents.emit('loginRefused', refused)
  }

  function onAdmitted({ account, secret, address, admittedAt }: Admission): void {
    lastSeen.loggedIn(account, secret, address, admittedAt)
    // So that its token can be checked in an outage, even for the first time.
    if (config.outageGrace > 0) app.fleetTokens.cachedUser(account.name).catch(() => {})
  }

  /** Replaces an imported hash after the reply. If that fails, a later login tries again. */
  function rehashIfDue({ account, secret, credentials, address }: Login): void {
    if (secret.unguessable || sound.has(secret) || rehashing.has(account.name)) return
    if (secret.until !== undefined || !needsRehash(secret.hash)) {
      sound.add(secret)
      return
    }
    // It may not be the real password, which a hash of it would lock out.
    if (!readsAllOf(secret.hash, credentials)) return
    const { name } = account
    rehashing.add(name)
    const rehash = passwords
      .hash(credentials.password, `rehash ${networkOf(address)}`)
      .then((hash) => app.fleetUsers.replaceHash(name, secret.hash, hash, { actor: name, address }))
      .then(() => sound.add(secret))
      .finally(() => rehashing.delete(name))
    passwords.finishLater(rehash)
  }

  app.decorate('fleetLogins', {
    async admit(readings, address, header) {
      await endOfTurn()
      const { account, secret, credentials } = await authenticator.admit(readings, address, header)
      const login = { account, secret, credentials, address, admittedAt: Date.now() }
      onAdmitted(login)
      rehashIfDue(login)
      return login
    },
    find: (name) => cachedCredentials.get(name),
    admitWorkload(account, address) {
      const admission = { account, secret: account.secrets[0]!, address, admittedAt: Date.now() }
      authenticator.outcomes.ok++
      onAdmitted(admission)
      return admission
    },
    noteBanned(account, address) {
      onRefused(
        { kind: 'agent', user: withoutKeys(account.name), address, reason: 'banned' },
        account
      )
    },
    issueToken({ account, secret, address, admittedAt }, { scope, declaredAgentId, headers }) {
      const { name: user, agentId, group } = account
      const { tokenVersion, until } = secret
      const issued = jwt.issue({ user, tokenVersion, agentId, group, scope, at: admittedAt, until })
      lastSeen.gotToken(account, headers, admittedAt)
      log.info(
        {
          user: withoutKeys(user),
          address,
          tokenId: issued.tokenId,
          declaredAgentId: declaredAgentId && withoutKeys(declaredAgentId)
        },
        'login'
      )
      return issued
    },
    outcomes: authenticator.outcomes
  })
})
