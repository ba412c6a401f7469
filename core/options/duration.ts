export const DAY = 24 * 3600

const DURATION = /^(?<amount>\d+(?:\.\d+)?) ?(?<unit>[smhdw]?)$/
const SECONDS_IN: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: DAY, w: 7 * DAY }

/** NaN for what is no duration. */
export function secondsIn(value: unknown): number {
  if (typeof value !== 'string' && typeof value !== 'number') return NaN
  const { amount, unit = '' } = DURATION.exec(String(value))?.groups ?? {}
  return Number(amount) * (SECONDS_IN[unit] ?? NaN)
}
