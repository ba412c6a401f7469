import type { Dialect } from './index.js'

const INSERT = 'insert into fleet_auth_rejoins (join_key, user_name, arrived_at)'

interface Trigger {
  name: string
  event: string
  when: string
  action: string
}

/** The database keeps the table, since an older replica rejoins and deletes users too. */
const TRIGGERS: Trigger[] = [
  {
    name: 'fleet_auth_rejoins_old_key',
    event: 'update of joined_with on fleet_auth_users',
    when: 'old.joined_with <> new.joined_with and old.arrived_at = new.arrived_at',
    action: `${INSERT} values (old.joined_with, old.name, old.arrived_at) on conflict do nothing`
  },
  // Of two rejoins that share a commit, the user's row never shows the first.
  {
    name: 'fleet_auth_rejoins_new_key',
    event: 'update of used on fleet_auth_join_keys',
    when: 'new.user_name is not null and new.used > old.used',
    action: `${INSERT} values (new.id, new.user_name, new.user_arrived_at) on conflict do nothing`
  },
  {
    name: 'fleet_auth_rejoins_end',
    event: 'delete on fleet_auth_users',
    when: 'old.joined_with is not null',
    action: 'delete from fleet_auth_rejoins where user_name = old.name'
  }
]

/**
 * Records every key that let in a user who has rejoined, as its own row names only the last. Only
 * adds, so that a replica of 002-fleet goes on working beside it.
 */
export function rejoins(dialect: Dialect): string[] {
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  const clustered = dialect === 'postgres' ? '' : 'without rowid'
  return [
    `create table fleet_auth_rejoins (
      join_key ${key} not null,
      user_name ${key} not null,
      arrived_at ${key} not null,
      primary key (join_key, user_name, arrived_at)
    ) ${clustered}`,
    'create index fleet_auth_rejoins_user on fleet_auth_rejoins (user_name)',
    ...TRIGGERS.flatMap(dialect === 'postgres' ? inPostgres : inSqlite),

    `${INSERT} select k.id, u.name, u.arrived_at
      from fleet_auth_join_keys k cross join fleet_auth_users u
      where k.used > 0 and u.name = k.user_name and u.arrived_at = k.user_arrived_at`,
    // The audit trail is purged from its old end, so it has every deletion after a join that it has.
    `${INSERT} select c.join_key, r.user_name, r.arrived_at
      from (select distinct user_name, arrived_at from fleet_auth_rejoins) r
      cross join fleet_auth_changes c
      where c.user_name = r.user_name and c.action = 'user.join' and not exists (
        select 1 from fleet_auth_changes d
        where d.user_name = c.user_name and d.revision > c.revision and d.action = 'user.delete'
      )
      on conflict do nothing`
  ]
}

function inPostgres({ name, event, when, action }: Trigger): string[] {
  return [
    `create function ${name}() returns trigger language plpgsql
      as $$ begin ${action}; return null; end $$`,
    `create trigger ${name} after ${event} for each row when (${when}) execute function ${name}()`
  ]
}

function inSqlite({ name, event, when, action }: Trigger): string[] {
  return [`create trigger ${name} after ${event} when ${when} begin ${action}; end`]
}
