// Methods name their fields in camelCase, routes in snake_case, and flags in kebab-case.

type Spelt<Name, Separator extends string> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? '' : Separator}${Lowercase<First>}${Spelt<Rest, Separator>}`
  : ''

export type SnakeCase<Name> = Spelt<Name, '_'>
export type KebabCase<Name> = Spelt<Name, '-'>

export function snakeCase<Name extends string>(name: Name): SnakeCase<Name> {
  return name.replace(/[A-Z]/g, '_$&').toLowerCase() as SnakeCase<Name>
}

export function kebabCase<Name extends string>(name: Name): KebabCase<Name> {
  return name.replace(/[A-Z]/g, '-$&').toLowerCase() as KebabCase<Name>
}
