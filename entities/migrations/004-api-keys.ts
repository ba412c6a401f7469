import type { Dialect } from './index.js'

/** Only adds, so that a replica of 002-fleet goes on working beside it. */
export function apiKeys(dialect: Dialect): string[] {
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  const clustered = dialect === 'postgres' ? '' : 'without rowid'
  return [
    `create table fleet_auth_api_keys (
      id ${key} not null primary key,
      secret_hash text not null,
      name text not null,
      role text not null,
      group_names text,
      scopes text,
      session_of ${key},
      revoked boolean not null,
      created_at text not null,
      created_by text not null,
      expires_at ${key},
      last_used_at ${key}
    ) ${clustered}`,

    `alter table fleet_auth_join_keys add column made_with ${key}`,
    `create index fleet_auth_join_keys_maker on fleet_auth_join_keys (made_with)
      where made_with is not null`
  ]
}
