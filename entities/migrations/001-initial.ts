import { randomUUID } from 'node:crypto'
import type { Dialect } from './index.js'

export function initial (dialect: Dialect): string[] {
  // "C" gives PostgreSQL the byte order of SQLite, whatever the database's locale.
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  const counter = dialect === 'postgres' ? 'bigint' : 'integer'
  const clustered = dialect === 'postgres' ? '' : 'without rowid'
  return [
    `create table fleet_auth_users (
      name ${key} not null primary key,
      password_hash text not null,
      generation text not null,
      active boolean not null,
      agent_id text,
      created_at text not null,
      previous_hash text,
      previous_generation text,
      previous_until text
    ) ${clustered}`,
    'create index fleet_auth_users_banned on fleet_auth_users (name) where active = false',

    `create table fleet_auth_blacklist (
      jti ${key} not null primary key,
      user_name ${key} not null,
      expires_at ${key} not null
    ) ${clustered}`,
    'create index fleet_auth_blacklist_user on fleet_auth_blacklist (user_name, expires_at)',

    `create table fleet_auth_changes (
      revision ${counter} not null primary key,
      id text not null,
      at text not null,
      actor text not null,
      address text,
      action text not null,
      user_name ${key}
    )`,
    'create index fleet_auth_changes_user on fleet_auth_changes (user_name, revision)',
    // Row 0 is no change. It gives the first reader a row to hold on to.
    `insert into fleet_auth_changes (revision, id, at, actor, action)
      values (0, '${randomUUID()}', '${new Date().toISOString()}', 'fleet-auth', 'store.create')`,

    `create table fleet_auth_revision (id integer not null primary key, revision ${counter} not null)`,
    'insert into fleet_auth_revision (id, revision) values (1, 0)'
  ]
}
