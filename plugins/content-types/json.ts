import { decodeStrictly, encodingNamed, markedEncoding } from '../../core/text/encodings.js'
import { ITEM_LIMITS, ItemCounter, malformedBody } from './limits.js'

const CHARSET = /;\s*charset\s*=\s*"?([\w-]+)/i

export function parseJson(body: Buffer, contentType: string, limits = ITEM_LIMITS): unknown {
  const label = CHARSET.exec(contentType)?.[1]
  const declared = label === undefined ? undefined : encodingNamed(label)
  const encoding = markedEncoding(body) ?? declared ?? 'utf-8'
  const text = decodeStrictly(body, encoding)
  if (text === undefined) {
    const fix = 'send UTF-8, or name the charset in Content-Type'
    throw malformedBody(`is not valid ${encoding}: ${fix}`)
  }
  if (text === '') return {}

  countItems(text, new ItemCounter(limits))
  try {
    return JSON.parse(text)
  } catch {
    throw malformedBody('is not valid JSON: check its quotes, which a shell may have removed')
  }
}

/** Goes by the punctuation alone, and leaves it to JSON.parse to say whether that is valid. */
function countItems(text: string, counter: ItemCounter): void {
  let depth = 0
  let expectsItem = true
  for (let at = 0; at < text.length; at++) {
    const character = text.charAt(at)
    if (character <= ' ') continue
    if (character === ']' || character === '}') depth--
    else if (expectsItem) counter.addItem()

    const opens = character === '[' || character === '{'
    if (opens) counter.addCollection(++depth)
    else if (character === '"') at = endOfString(text, at)
    expectsItem = opens || character === ',' || character === ':'
  }
}

/** The index of the first quote after `start` that no backslash escapes. */
function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let backslashes = 0
    while (text[at - backslashes - 1] === '\\') backslashes++
    if (backslashes % 2 === 0) return at
  }
  return text.length
}
