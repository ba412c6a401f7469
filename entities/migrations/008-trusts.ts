import type { Dialect } from './index.js'

const ON_NEW_PASSWORD = `create trigger fleet_auth_trusts_no_password
  before update of password_hash on fleet_auth_users for each row
  when (substr(old.joined_with, 1, 6) = 'trust:' and old.arrived_at = new.arrived_at
    and old.password_hash <> new.password_hash)`
const REFUSAL = "'A user that a trust made cannot have a password.'"

/** The database refuses this itself, since an older replica sets passwords too. */
const NO_PASSWORD = {
  sqlite: [`${ON_NEW_PASSWORD} begin select raise(abort, ${REFUSAL}); end`],
  postgres: [
    `create function fleet_auth_trusts_no_password() returns trigger language plpgsql
      as $$ begin raise check_violation using message = ${REFUSAL}; end $$`,
    `${ON_NEW_PASSWORD} execute function fleet_auth_trusts_no_password()`
  ]
}

/** Only adds, so that a replica of 005-operators goes on working beside it. */
export function trusts(dialect: Dialect): string[] {
  const key = dialect === 'postgres' ? 'text collate "C"' : 'text'
  return [
    `create table fleet_auth_trusts (
      name ${key} not null primary key,
      version text not null,
      issuer text not null,
      audience text not null,
      claims text not null,
      jwks text,
      issuer_ca text,
      user_claim text not null,
      group_name text,
      scopes text,
      max_users integer not null,
      delete_after integer,
      created_at text not null,
      created_by text not null
    )`,
    'alter table fleet_auth_users add column trust_version text',
    'alter table fleet_auth_join_keys add column delete_after integer',
    `create index fleet_auth_join_keys_deleting on fleet_auth_join_keys (id, delete_after)
      where delete_after > 0`,
    `create table fleet_auth_uptime (
      period integer not null primary key,
      minute integer not null,
      since ${key} not null,
      token_ttl integer not null,
      outage_grace integer not null
    )`,
    ...NO_PASSWORD[dialect]
  ]
}
