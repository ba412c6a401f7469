// Splits a long list of names, of which a request's body holds only some hundred.

/** A body may have 16 KB. The rest is for a reason, or a group and scopes. */
const PART_BYTES = 13_000

export function namesInParts(names: string[]): string[][] {
  const encoder = new TextEncoder()
  const parts: string[][] = []
  let room = 0
  for (const name of names) {
    const size = encoder.encode(`${JSON.stringify(name)},`).length
    if (size > room) {
      parts.push([])
      room = PART_BYTES
    }
    parts.at(-1)?.push(name)
    room -= size
  }
  return parts
}
