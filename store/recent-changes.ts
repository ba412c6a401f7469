// The last change rows that this process has read, from which it answers checkers with no query.
import type { ChangeRow } from '../entities/change.js'

export type Position = Pick<ChangeRow, 'revision' | 'id'>
export type SeenChange = Position & Pick<ChangeRow, 'userName' | 'joinKey'>

/** A checker that is further behind forgets all. */
const KEPT = 10_000

/** Revisions have no gaps, so each one's index is known. */
export class RecentChanges {
  #changes: SeenChange[] = []

  get newest(): SeenChange | undefined {
    return this.#changes.at(-1)
  }

  restartWith(changes: SeenChange[]): void {
    this.#changes = changes
  }

  append(changes: SeenChange[]): void {
    for (const change of changes) this.#changes.push(change)
    if (this.#changes.length > 2 * KEPT) this.#changes = this.#changes.slice(-KEPT)
  }

  has(position: Position): boolean {
    return this.#changes[this.#indexOf(position)]?.id === position.id
  }

  /** For a position that it has. */
  usersAfter(position: Position): string[] {
    return this.#changes
      .slice(this.#indexOf(position) + 1)
      .flatMap(({ userName }) => userName ?? [])
  }

  #indexOf({ revision }: Position): number {
    return revision - Number(this.#changes[0]?.revision)
  }
}
