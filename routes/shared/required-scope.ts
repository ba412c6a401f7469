/**
 * Reads the segment that follows `path` in a URL as it was sent, and decodes it once. The router's
 * own parameters would not do: a host limits their length, and a wildcard confuses `/` with `%2F`.
 * Where there is none it gives '', which is no token's scope.
 */
export function requiredScopeReader(path: string): (url: string) => string {
  const depth = path.split('/').filter((segment) => segment !== '').length
  const pattern = new RegExp(`^(?:https?://[^/]*)?(?:/+[^/?]+){${depth}}/([^/?]*)`, 'i')
  return (url) => {
    try {
      return decodeURIComponent(pattern.exec(url)?.[1] ?? '')
    } catch {
      return ''
    }
  }
}
