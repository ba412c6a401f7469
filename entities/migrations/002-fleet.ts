import type { Dialect } from './index.js'

/** Only adds, so that a replica of 001-initial goes on working beside it. */
export function fleet(dialect: Dialect): string[] {
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  const clustered = dialect === 'postgres' ? '' : 'without rowid'
  // A moment ago, so that no user that is added from here on has this very time.
  const now = new Date(Date.now() - 1).toISOString()
  return [
    // In the user's own row, so that an older replica deletes them with it.
    `alter table fleet_auth_users add column group_name ${key}`,
    'alter table fleet_auth_users add column scopes text',
    `alter table fleet_auth_users add column joined_with ${key}`,
    `alter table fleet_auth_users add column arrived_at ${key} not null default '${now}'`,
    dialect === 'postgres' ? stampInPostgres() : stampInSqlite(now),
    `create index fleet_auth_users_group on fleet_auth_users (group_name, name)
      where group_name is not null`,
    `create index fleet_auth_users_joined on fleet_auth_users (joined_with, name)
      where joined_with is not null`,

    `alter table fleet_auth_changes add column join_key ${key}`,
    `create index fleet_auth_changes_key on fleet_auth_changes (join_key)
      where join_key is not null`,

    `create table fleet_auth_join_keys (
      id ${key} not null primary key,
      secret_hash text not null,
      group_name text,
      scopes text,
      prefix text,
      user_name ${key},
      user_arrived_at ${key},
      note text,
      uses integer not null,
      used integer not null,
      revoked boolean not null,
      created_at text not null,
      created_by text not null,
      expires_at ${key} not null
    ) ${clustered}`,

    `create table fleet_auth_sightings (
      user_name ${key} not null,
      arrived_at ${key} not null,
      seen_at ${key} not null,
      login_at ${key} not null,
      login_address text,
      login_mark text,
      refused_at ${key} not null,
      refusal_reason text,
      refusal_address text,
      primary key (user_name, arrived_at)
    ) ${clustered}`
  ]
}

// An older replica adds users with no arrived_at. These two give such a row the time of its insert.

function stampInPostgres(): string {
  return `alter table fleet_auth_users alter column arrived_at
    set default to_char(now() at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`
}

function stampInSqlite(defaultTime: string): string {
  return `create trigger fleet_auth_users_arrival after insert on fleet_auth_users
    when new.arrived_at = '${defaultTime}'
    begin
      update fleet_auth_users set arrived_at = strftime('%Y-%m-%dT%H:%M:%fZ', 'now')
      where name = new.name;
    end`
}
