// A backup's checksums, in the format of sha256sum.
import { createHash } from 'node:crypto'
import type { Readable } from 'node:stream'

export const CHECKSUM_LINE = /^([0-9a-f]{64}) {2}(.+)$/

export async function checksumOf(content: Readable): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of content) hash.update(chunk)
  return hash.digest('hex')
}
