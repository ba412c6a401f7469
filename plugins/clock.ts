/** Resolves once the monotonic clock has reached `deadline`. A timer alone can fire a little early. */
export async function sleepUntil (deadline: number): Promise<void> {
  for (let left = deadline - performance.now(); left > 0; left = deadline - performance.now()) {
    await new Promise((resolve) => setTimeout(resolve, Math.ceil(left)))
  }
}

/** RFC 3339 in UTC. Times are stored in this form, which sorts as text. */
export function isoTime (milliseconds = Date.now()): string {
  return new Date(milliseconds).toISOString()
}
