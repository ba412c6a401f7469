import { decodeStrictly, encodingNamed, markedEncoding } from '../../core/text/encodings.js'
import { malformedBody, MAX_DEPTH, TOO_DEEP } from './limits.js'

const CHARSET = /;\s*charset\s*=\s*"?([\w-]+)/i

export function parseJson(body: Buffer, contentType: string): unknown {
  const label = CHARSET.exec(contentType)?.[1]
  const declared = label === undefined ? undefined : encodingNamed(label)
  const encoding = markedEncoding(body) ?? declared ?? 'utf-8'
  const text = decodeStrictly(body, encoding)
  if (text === undefined) {
    const fix = 'send UTF-8, or name the charset in Content-Type'
    throw malformedBody(`is not valid ${encoding}: ${fix}`)
  }
  if (text === '') return {}

  let value: unknown
  try {
    value = JSON.parse(text)
  } catch {
    throw malformedBody('is not valid JSON: check its quotes, which a shell may have removed')
  }
  if (isDeeperThan(value, MAX_DEPTH)) throw malformedBody(TOO_DEEP)
  return value
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1))
}
