/** A typo is a letter added, dropped or changed, or two neighbours swapped. */
export function isWithinOneTypo(one: string, other: string): boolean {
  let at = 0
  while (at < one.length && one[at] === other[at]) at++
  const agreeAfter = (inOne: number, inOther: number): boolean => {
    return one.slice(at + inOne) === other.slice(at + inOther)
  }
  const swapped = one[at] === other[at + 1] && one[at + 1] === other[at] && agreeAfter(2, 2)
  return swapped || agreeAfter(1, 0) || agreeAfter(0, 1) || agreeAfter(1, 1)
}
