import { initial } from './001-initial.js'

export type Dialect = 'sqlite' | 'postgres'

export interface Migration {
  name: string
  statements: (dialect: Dialect) => string[]
}

/** In order. Append only: a released migration is never edited. */
export const migrations: Migration[] = [{ name: '001-initial', statements: initial }]
