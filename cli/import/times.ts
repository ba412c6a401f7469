import { RowProblem } from './columns.js'

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']
const MAX_LENGTH = 100
const CLOCK =
  /(?:T|,?\s+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(?:([+-])([01]\d):?([0-5]\d)?)?\s*(?:Z|UTC|GMT)?$/i

/** Gives UTC with six decimals and no zone letter. A time with no zone is UTC. */
export function readTime(field: string, value: unknown): string {
  const typed = String(value).trim()
  // The patterns are slow on a long text.
  if (typed.length > MAX_LENGTH) throw new RowProblem(`${field} is too long to be a date`)
  // Seconds or milliseconds since 1970.
  const text = /^1\d{9}(\d{3})?$/.test(typed)
    ? new Date(Number(typed.padEnd(13, '0'))).toISOString()
    : typed.replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /i, '')
  // Only a value that is short and has the look of a time is quoted: the columns may be mixed up.
  const fault = (problem: string): RowProblem => {
    const quoted = /^[\d\s/.:,+TZ-]{1,32}$/.test(text) ? ` (${text})` : ''
    return new RowProblem(`${field}${quoted} ${problem}: write it as 2018-09-03T16:02:25Z`)
  }

  const clock = CLOCK.exec(text)
  const [
    ,
    hour = '0',
    minute = '0',
    second = '0',
    fraction = '',
    half,
    sign,
    zoneHours = '0',
    zoneMinutes = '0'
  ] = clock ?? []
  const [year, month, day] = readDate(text.slice(0, clock?.index), fault)
  const hours =
    half === undefined ? Number(hour) : (Number(hour) % 12) + (half.toLowerCase() === 'pm' ? 12 : 0)
  const local = new Date(Date.UTC(year, month - 1, day, hours, Number(minute), Number(second)))
  if (
    year < 1970 ||
    year > 9000 ||
    local.getUTCMonth() !== month - 1 ||
    local.getUTCDate() !== day ||
    Number(minute) > 59 ||
    Number(second) > 59
  )
    throw fault('is no real time')

  const offset = (sign === '-' ? -1 : 1) * (Number(zoneHours) * 60 + Number(zoneMinutes)) * 60_000
  const seconds = new Date(local.getTime() - offset).toISOString().slice(0, 19)
  // Joined, it is one string. Added up, it would keep its parts, at three times the memory.
  return [seconds, fraction.padEnd(6, '0').slice(0, 6)].join('.')
}

function readDate(
  text: string,
  fault: (problem: string) => RowProblem
): [year: number, month: number, day: number] {
  const yearFirst = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/.exec(text)
  if (yearFirst) return [Number(yearFirst[1]), Number(yearFirst[2]), Number(yearFirst[3])]

  const named =
    /^(?:(\d\d?)[ -]([a-z]{3})[a-z]*\.?|([a-z]{3})[a-z]*\.? (\d\d?),?)[ -](\d{4})$/i.exec(text)
  if (named)
    return [
      Number(named[5]),
      MONTHS.indexOf((named[2] ?? named[3] ?? '').toLowerCase()) + 1,
      Number(named[1] ?? named[4])
    ]

  const yearLast = /^(\d\d?)([-/.])(\d\d?)\2(\d{4})$/.exec(text)
  if (!yearLast) throw fault('is not a date')
  const [one, other, year] = [Number(yearLast[1]), Number(yearLast[3]), Number(yearLast[4])]
  // With dots, the day comes first everywhere.
  if (yearLast[2] === '.' || one > 12 || one === other) return [year, other, one]
  if (other > 12) return [year, one, other]
  throw fault('may have the day or the month first')
}
