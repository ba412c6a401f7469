import type { Dialect } from '../entities/migrations/index.js'

/** Values travel apart from their SQL, which a database may log and a host may trace. */
export interface Statement {
  sql: string
  values: unknown[]
}

/** Turns each question mark into a placeholder, or into a list of them where its value is one. */
export function bind(dialect: Dialect, template: string, given: readonly unknown[]): Statement {
  const values: unknown[] = []
  if (given.length === 0) return { sql: template, values }

  function placeholder(value: unknown): string {
    const position = values.push(value)
    return dialect === 'postgres' ? `$${position}` : '?'
  }
  let next = 0
  const sql = template.replaceAll('?', () => [given[next++]].flat().map(placeholder).join())
  return { sql, values }
}
