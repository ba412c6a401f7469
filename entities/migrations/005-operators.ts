import type { Dialect } from './index.js'

/** Only adds, so that a replica of 002-fleet goes on working beside it. */
export function operators(dialect: Dialect): string[] {
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  return [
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
