import { isUtf8 } from 'node:buffer'
import { Packr, Unpackr } from 'msgpackr'
import { ITEM_LIMITS, ItemCounter, malformedBody } from './limits.js'

type Kind = 'scalar' | 'binary' | 'string' | 'array' | 'map'

/** Records are an extension of msgpackr's own, which other languages cannot read. */
const packr = new Packr({ useRecords: false, variableMapSize: true })
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: true, int64AsType: 'number' })

const NOT_MSGPACK = 'is not one complete MessagePack value'

/** Type bytes that are followed by a value of a fixed size: nil, booleans, floats and integers. */
const FIXED_SIZE = new Map([
  [0xc0, 0],
  [0xc2, 0],
  [0xc3, 0],
  [0xca, 4],
  [0xcb, 8],
  [0xcc, 1],
  [0xcd, 2],
  [0xce, 4],
  [0xcf, 8],
  [0xd0, 1],
  [0xd1, 2],
  [0xd2, 4],
  [0xd3, 8]
])

/** Type bytes that are followed by a length of so many bytes. */
const LENGTH_SIZE = new Map<number, [Kind, number]>([
  [0xc4, ['binary', 1]],
  [0xc5, ['binary', 2]],
  [0xc6, ['binary', 4]],
  [0xd9, ['string', 1]],
  [0xda, ['string', 2]],
  [0xdb, ['string', 4]],
  [0xdc, ['array', 2]],
  [0xdd, ['array', 4]],
  [0xde, ['map', 2]],
  [0xdf, ['map', 4]]
])

export function parseMsgpack(body: Buffer, limits = ITEM_LIMITS): unknown {
  if (body.length === 0) return {}
  // Whatever its options, msgpackr runs extensions, has no depth limit, and replaces invalid UTF-8.
  const end = endOfPlainValue(body, 0, 1, new ItemCounter(limits))
  if (end !== body.length) throw malformedBody(NOT_MSGPACK)
  try {
    return unpackr.unpack(body)
  } catch {
    throw malformedBody('has a MessagePack map whose key is no string')
  }
}

export function packMsgpack(value: unknown): Buffer {
  return packr.pack(value)
}

/** The items of an array, without its header, so that a long one can be packed in pieces. */
export function packItems(items: unknown[]): Buffer {
  return Buffer.from(packr.pack(items).subarray(packArrayHeader(items.length).length))
}

export function packArrayHeader(length: number): Buffer {
  if (length < 16) return Buffer.of(0x90 | length)
  return length < 0x10000
    ? Buffer.of(0xdc, length >> 8, length)
    : Buffer.of(0xdd, length >> 24, length >> 16, length >> 8, length)
}

function endOfPlainValue(body: Buffer, at: number, depth: number, counter: ItemCounter): number {
  const [kind, length, start] = readHeader(body, at)
  counter.addItem()
  if (kind === 'binary') counter.addObject()
  if (kind === 'array' || kind === 'map') {
    counter.addCollection(depth)
    let end = start
    for (let left = kind === 'map' ? length * 2 : length; left > 0; left--) {
      end = endOfPlainValue(body, end, depth + 1, counter)
    }
    return end
  }
  if (start + length > body.length) throw malformedBody(NOT_MSGPACK)
  if (kind === 'string' && !isUtf8(body.subarray(start, start + length))) {
    throw malformedBody('has a string that is not valid UTF-8')
  }
  return start + length
}

function readHeader(body: Buffer, at: number): [kind: Kind, length: number, start: number] {
  const type = body[at]
  if (type === undefined || type === 0xc1) throw malformedBody(NOT_MSGPACK)
  if (type < 0x80 || type >= 0xe0) return ['scalar', 0, at + 1]
  if (type < 0x90) return ['map', type & 0x0f, at + 1]
  if (type < 0xa0) return ['array', type & 0x0f, at + 1]
  if (type < 0xc0) return ['string', type & 0x1f, at + 1]

  const fixed = FIXED_SIZE.get(type)
  if (fixed !== undefined) return ['scalar', fixed, at + 1]
  const sized = LENGTH_SIZE.get(type)
  if (sized === undefined) {
    throw malformedBody('has a MessagePack extension type: send plain maps, strings and booleans')
  }
  const [kind, size] = sized
  if (at + 1 + size > body.length) throw malformedBody(NOT_MSGPACK)
  return [kind, body.readUIntBE(at + 1, size), at + 1 + size]
}
