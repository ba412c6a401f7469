import type { Dialect } from './index.js'

const ADD_BLANK =
  'insert into fleet_auth_sightings (user_name, arrived_at, seen_at, login_at, refused_at)'
const ADD_BLANK_FOR_NEW = `${ADD_BLANK} values (new.name, new.arrived_at, '', '', '')
  on conflict do nothing`
const ON_NEW_ARRIVAL = `after update of arrived_at on fleet_auth_users
  for each row when (old.arrived_at <> new.arrived_at)`

const TRIGGERS_IN_SQLITE = [
  `create trigger fleet_auth_sightings_new_user after insert on fleet_auth_users
    begin ${ADD_BLANK_FOR_NEW}; end`,
  `create trigger fleet_auth_sightings_new_arrival ${ON_NEW_ARRIVAL}
    begin ${ADD_BLANK_FOR_NEW}; end`
]

const TRIGGERS_IN_POSTGRES = [
  // Once for each statement, as an import adds all of its users in one.
  `create function fleet_auth_sightings_new_user() returns trigger language plpgsql as $$ begin
    ${ADD_BLANK} select name, arrived_at, '', '', '' from added on conflict do nothing;
    return null; end $$`,
  `create trigger fleet_auth_sightings_new_user after insert on fleet_auth_users
    referencing new table as added for each statement
    execute function fleet_auth_sightings_new_user()`,
  `create function fleet_auth_sightings_new_arrival() returns trigger language plpgsql
    as $$ begin ${ADD_BLANK_FOR_NEW}; return null; end $$`,
  `create trigger fleet_auth_sightings_new_arrival ${ON_NEW_ARRIVAL}
    execute function fleet_auth_sightings_new_arrival()`
]

/** Only adds, so that a replica of 002-fleet goes on working beside it. */
export function operators(dialect: Dialect): string[] {
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  return [
    // The slow steps come first, as PostgreSQL lets others read a table until it is altered.
    ...forSorting(dialect),

    'alter table fleet_auth_users add column ban_at text',
    'alter table fleet_auth_users add column ban_by text',
    'alter table fleet_auth_users add column ban_reason text',
    `alter table fleet_auth_users add column ban_batch ${key}`,
    'alter table fleet_auth_users add column ban_generation text',
    `create index fleet_auth_users_batch on fleet_auth_users (ban_batch, name)
      where ban_batch is not null`,

    `alter table fleet_auth_changes add column batch ${key}`,
    'alter table fleet_auth_changes add column reason text',
    `create index fleet_auth_changes_batch on fleet_auth_changes (batch, revision)
      where batch is not null`,

    `alter table fleet_auth_sightings add column ended_token_at ${key} not null default ''`
  ]
}

/**
 * Every user gets a sighting, blank until it is seen, so that one index has them all by the time
 * last seen. The database adds it, since an older replica creates users too.
 */
function forSorting(dialect: Dialect): string[] {
  const isPostgres = dialect === 'postgres'
  return [
    // Changes wait here, and so hold no table that the later steps need.
    ...(isPostgres ? ['select 1 from fleet_auth_revision for update'] : []),
    ...(isPostgres ? TRIGGERS_IN_POSTGRES : TRIGGERS_IN_SQLITE),
    ...(isPostgres ? ['lock table fleet_auth_sightings in share row exclusive mode'] : []),
    `${ADD_BLANK} select name, arrived_at, '', '', '' from fleet_auth_users u where not exists (
      select 1 from fleet_auth_sightings s where s.user_name = u.name and s.arrived_at = u.arrived_at
    )`,
    'create index fleet_auth_sightings_seen on fleet_auth_sightings (seen_at, user_name)',
    `create index fleet_auth_users_created
      on fleet_auth_users (created_at ${isPostgres ? 'collate "C"' : ''}, name)`
  ]
}
