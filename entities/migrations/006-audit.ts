/** Only adds. A replica of 005-operators leaves these columns null. */
export function audit(): string[] {
  return [
    'alter table fleet_auth_changes add column api_key text',
    'alter table fleet_auth_changes add column old_value text',
    'alter table fleet_auth_changes add column new_value text'
  ]
}
