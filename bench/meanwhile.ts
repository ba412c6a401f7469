import { setTimeout as sleep } from 'node:timers/promises'

/** Does one thing after another until `work` ends. Gives the milliseconds that each gave. */
export async function repeatDuring(
  work: Promise<unknown>,
  act: () => Promise<number>
): Promise<number[]> {
  const times: number[] = []
  do times.push(await act())
  while ((await Promise.race([work, sleep(100, 'busy')])) === 'busy')
  return times
}
