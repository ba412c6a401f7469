// Keeps process.nextTick fast, which Node's HTTP calls several times for each request.
import { executionAsyncResource } from 'node:async_hooks'

const kept: object[] = []

/**
 * V8 forgets the shape of Node's record of a tick if a full collection finds none alive, as in a
 * process that rests. From then on it builds each record the slow way. Keeping one prevents that.
 */
export function keepTickShape(): void {
  process.nextTick(() => kept.push(executionAsyncResource()))
}
