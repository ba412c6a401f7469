// Reads dates and times as databases and spreadsheets write them.
import { RowProblem } from './columns.js'

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']
const MAX_LENGTH = 100
const MIN_YEAR = 1970
const MAX_YEAR = 9000

/** Seconds or milliseconds since 1970. */
const UNIX_TIME = /^1\d{9}(\d{3})?$/
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /i
/** Only a value that is short and has the look of a time is quoted: the columns may be mixed up. */
const SAFE_TO_QUOTE = /^[\d\s/.:,+TZ-]{1,32}$/
const YEAR_FIRST = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/
const YEAR_LAST = /^(\d\d?)([-/.])(\d\d?)\2(\d{4})$/
/** "3 Sep 2018" or "Sep 3, 2018". */
const MONTH_BY_NAME =
  /^(?:(\d\d?)[ -]([a-z]{3})[a-z]*\.?|([a-z]{3})[a-z]*\.? (\d\d?),?)[ -](\d{4})$/i
const CLOCK =
  /(?:T|,?\s+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(?:([+-])([01]\d):?([0-5]\d)?)?\s*(?:Z|UTC|GMT)?$/i

/** Gives UTC with six decimals and no zone letter. A time with no zone is UTC. */
export function readTime(field: string, value: unknown): string {
  const typed = String(value).trim()
  // The patterns are slow on a long text.
  if (typed.length > MAX_LENGTH) throw new RowProblem(`${field} is too long to be a date`)
  const text = UNIX_TIME.test(typed)
    ? new Date(Number(typed.padEnd(13, '0'))).toISOString()
    : typed.replace(WEEKDAY, '')
  const fault = (problem: string): RowProblem => {
    const quoted = SAFE_TO_QUOTE.test(text) ? ` (${text})` : ''
    return new RowProblem(`${field}${quoted} ${problem}: write it as 2018-09-03T16:02:25Z`)
  }

  const clock = CLOCK.exec(text)
  const [hour = '0', minute = '0', second = '0', fraction = '', half] = clock?.slice(1) ?? []
  const [sign, zoneHours = '0', zoneMinutes = '0'] = clock?.slice(6) ?? []
  const [year, month, day] = readDate(text.slice(0, clock?.index), fault)
  const hours = hourOfDay(Number(hour), half)
  const local = new Date(Date.UTC(year, month - 1, day, hours, Number(minute), Number(second)))
  const isRealYear = year >= MIN_YEAR && year <= MAX_YEAR
  const isRealDay = local.getUTCMonth() === month - 1 && local.getUTCDate() === day
  const isRealClock = Number(minute) <= 59 && Number(second) <= 59
  if (!isRealYear || !isRealDay || !isRealClock) throw fault('is no real time')

  const zoneMs = (Number(zoneHours) * 60 + Number(zoneMinutes)) * 60_000
  const offset = sign === '-' ? -zoneMs : zoneMs
  const seconds = new Date(local.getTime() - offset).toISOString().slice(0, 19)
  // Joined, it is one string. Added up, it would keep its parts, at three times the memory.
  return [seconds, fraction.padEnd(6, '0').slice(0, 6)].join('.')
}

function hourOfDay(hour: number, half: string | undefined): number {
  if (half === undefined) return hour
  return (hour % 12) + (half.toLowerCase() === 'pm' ? 12 : 0)
}

function readDate(
  text: string,
  fault: (problem: string) => RowProblem
): [year: number, month: number, day: number] {
  const yearFirst = YEAR_FIRST.exec(text)
  if (yearFirst) return [Number(yearFirst[1]), Number(yearFirst[2]), Number(yearFirst[3])]

  const named = MONTH_BY_NAME.exec(text)
  if (named) {
    const monthName = (named[2] ?? named[3] ?? '').toLowerCase()
    const day = named[1] ?? named[4]
    return [Number(named[5]), MONTHS.indexOf(monthName) + 1, Number(day)]
  }

  const yearLast = YEAR_LAST.exec(text)
  if (!yearLast) throw fault('is not a date')
  const [one, other, year] = [Number(yearLast[1]), Number(yearLast[3]), Number(yearLast[4])]
  // With dots, the day comes first everywhere.
  if (yearLast[2] === '.' || one > 12 || one === other) return [year, other, one]
  if (other > 12) return [year, one, other]
  throw fault('may have the day or the month first')
}
