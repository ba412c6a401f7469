import iconv from 'iconv-lite'

/** One text, in the ways that editors and shells save it. */
export function savedAs(text) {
  const crlf = text.replaceAll('\n', '\r\n')
  return Object.entries({
    'UTF-8': Buffer.from(text),
    'a byte-order mark and CRLF': Buffer.from('\ufeff' + crlf),
    'CR alone, and no last line end': Buffer.from(text.trimEnd().replaceAll('\n', '\r')),
    'UTF-16LE': Buffer.from('\ufeff' + crlf, 'utf16le'),
    'UTF-16BE': Buffer.from('\ufeff' + text, 'utf16le').swap16(),
    'UTF-16 with no mark': Buffer.from(text, 'utf16le'),
    'Windows-1252': iconv.encode(crlf, 'windows-1252')
  })
}
