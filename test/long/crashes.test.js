import { spawnSync } from 'node:child_process'
import { rmSync, statfsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { outcome } from '../support/client.js'
import { freshDatabase, freshSqlite, scratchFolder, sql } from '../support/database.js'
import { eventually, times } from '../support/host.js'
import { startServer } from '../support/server.js'

for (const [store, fresh] of [
  ['SQLite', freshSqlite],
  ['PostgreSQL', freshDatabase]
]) {
  t.test(`on ${store}, 50 SIGKILLs lose no create and no ban that was acknowledged`, async (t) => {
    const [DATABASE_URL, cwd] = [await fresh(), scratchFolder()]
    const [created, bannedUsers, bannedTokens, surprises] = [[], [], [], []]

    async function work(server, caller) {
      while (true) {
        const user = await server.create()
        created.push(user.user)
        if (caller === 0) continue
        const token = await server.token(user)
        const byToken = caller % 2 === 0
        const { status } = await server.admin(
          'POST',
          byToken ? '/blacklist/token' : '/blacklist/user',
          byToken ? { token } : { user: user.user }
        )
        if (status !== 200) throw new Error(`a ban got ${status}`)
        bannedTokens.push(token)
        if (!byToken) bannedUsers.push(user.user)
      }
    }

    for (let kill = 0; kill < 50; kill++) {
      const server = await startServer(t, { DATABASE_URL }, { cwd })
      const working = times(5, (caller) =>
        work(server, caller).catch((error) => {
          if (!error.code) surprises.push(error.message)
        })
      )
      // By progress first, so that a slow machine has as much to lose as a fast one.
      const bansBefore = bannedUsers.length
      await eventually(() => bannedUsers.length > bansBefore)
      await sleep(kill * 7)
      await server.stop('SIGKILL')
      await working
    }

    const server = await startServer(t, { DATABASE_URL }, { cwd, maxSockets: 20 })
    const active = new Map(
      (await server.admin('GET', '/user')).body.map(({ user, active }) => [user, active])
    )
    t.ok(
      created.length > 200 && bannedUsers.length > 25,
      `${created.length} creates and ${bannedTokens.length} bans were acknowledged`
    )
    t.strictSame(
      [
        surprises,
        created.filter((name) => !active.has(name)),
        bannedUsers.filter((name) => active.get(name))
      ],
      [[], [], []]
    )
    t.strictSame(new Set(await server.statuses(...bannedTokens)), new Set([401]))
  })
}

const disk = scratchFolder()
const mounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'tmpfs', disk]).status === 0
t.teardown(() => mounted && spawnSync('umount', ['--lazy', disk]))

t.test(
  'a full disk fails the write with a clear error, and loses nothing',
  { skip: !mounted && 'needs the right to mount a tmpfs' },
  async (t) => {
    const DATABASE_URL = join(disk, 'full.db')
    writeFileSync(join(disk, 'ballast'), Buffer.alloc(1 << 20))
    const server = await startServer(t, { DATABASE_URL })
    const user = await server.create()
    const created = [user.user]
    let reply
    while ((reply = await server.admin('POST', '/user')).status === 200 && created.length < 5000) {
      created.push(reply.body.user)
    }
    t.strictSame(outcome(reply), [503, 'store_full'])
    t.match(reply.body.message, 'disk is full')
    t.strictSame(await server.statuses(await server.token(user)), [200], 'logins and checks go on')

    rmSync(join(disk, 'ballast'))
    created.push((await server.create()).user)
    await server.stop('SIGKILL')
    const again = await startServer(t, { DATABASE_URL })
    t.strictSame(
      (await again.admin('GET', '/user')).body.map(({ user }) => user),
      created.sort()
    )
  }
)

t.test(
  'a disk that fills during a change to many users says how many were changed',
  { skip: !mounted && 'needs the right to mount a tmpfs' },
  async (t) => {
    const resize = (size) => spawnSync('mount', ['-o', `remount,size=${size}`, disk]).status
    t.equal(resize('64m'), 0)
    const DATABASE_URL = join(disk, 'bulk.db')
    const server = await startServer(t, { DATABASE_URL })
    await sql(
      DATABASE_URL,
      `insert into fleet_auth_users (name, password_hash, generation, active, created_at)
      with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 20000)
      select 'u' || (100000 + n), 'none', 'first', true, '2026-01-01T00:00:00.000Z' from numbers`
    )
    await sql(DATABASE_URL, 'pragma wal_checkpoint(truncate)')
    const { blocks, bfree, bsize } = statfsSync(disk)
    t.equal(resize((blocks - bfree) * bsize + (2 << 20)), 0)

    const reply = await server.admin('POST', '/fleet/delete', { where: { all: true } })
    t.strictSame(outcome(reply), [503, 'store_full'])
    const deleted = 20_000 - (await server.admin('GET', '/user')).body.length
    t.match(reply.body.message, `had changed ${deleted.toLocaleString('en')} users when it failed`)
    t.notMatch(reply.body.message, 'nothing was changed')
  }
)
