import fc from 'fast-check'

/** Gives the same series of numbers in every run. Each range is `[weight, min, max]`. */
export function seeded(seed, ...ranges) {
  const choices = ranges.map(([weight, min, max]) => ({
    weight,
    arbitrary: fc.integer({ min, max })
  }))
  const series = fc.sample(fc.oneof(...choices), { seed, numRuns: 5000, unbiased: true })
  let drawn = 0
  return () => series[drawn++ % series.length]
}
