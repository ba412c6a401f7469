// Which versions of SQLite have the WAL-reset bug: https://sqlite.org/wal.html#walresetbug

const FIXED_IN = '3.51.3'
/** Each of these mends its own branch only. */
const BACKPORTS = ['3.44.6', '3.50.7']

const branchOf = (version: string): string => version.split('.', 2).join('.')

function isAtLeast(version: string, lowest: string): boolean {
  return version.localeCompare(lowest, 'en', { numeric: true }) >= 0
}

export function walResetWarning(version: string): string | undefined {
  const backport = BACKPORTS.find((fixed) => branchOf(fixed) === branchOf(version))
  if (isAtLeast(version, backport ?? FIXED_IN)) return undefined
  return (
    `SQLite ${version} has the WAL-reset bug, which can lose commits (fixed in ${FIXED_IN}): ` +
    'install fleet-auth with no override of sqlite3, and do not build that against an older SQLite'
  )
}
