function median(values: number[]): number {
  return values.toSorted((one, other) => one - other)[values.length >> 1] ?? NaN
}

/** The median, and in brackets the least and the most. */
export function spread(values: number[], digits = 0): string {
  const format = (value: number): string =>
    value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits })
  const middle = format(median(values))
  if (values.length === 1) return middle
  return `${middle} (${format(Math.min(...values))} to ${format(Math.max(...values))})`
}

export function report(label: string, text: string): void {
  console.log(`  ${label.padEnd(52)} ${text}`)
}

/** Rates, and their ratios to a baseline that was measured in the same rounds. */
export function reportRates(label: string, rates: number[], baseline?: number[]): void {
  const ratios = baseline && rates.map((rate, round) => rate / (baseline[round] ?? NaN))
  report(label, `${spread(rates)} a second${ratios ? `, ratio ${spread(ratios, 2)}` : ''}`)
}
