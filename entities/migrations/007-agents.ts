import type { Dialect } from './index.js'

const TIMES = [
  'agent_at',
  'agent_known_at',
  'instance_since',
  'instance_at',
  'replaced_since',
  'replaced_at',
  'cloned_at'
]

/** Only adds. A replica of 005-operators leaves these columns as they are. */
export function agents(dialect: Dialect): string[] {
  const time = dialect === 'postgres' ? 'text collate "C"' : 'text'
  return [
    ...TIMES.map((name) => `${name} ${time} not null default ''`),
    'agent_version text',
    'agent_cas text',
    'instance text',
    "replaced_instances text not null default ''"
  ].map((column) => `alter table fleet_auth_sightings add column ${column}`)
}
