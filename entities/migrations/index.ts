export type Dialect = 'sqlite' | 'postgres'

export interface Migration {
  name: string
  statements: (dialect: Dialect) => string[]
}
