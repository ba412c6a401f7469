/** What a terminal obeys or hides, and what some readers take for the end of a line. */
const NOT_DRAWN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu

/** JSON on one line that is safe to print, whoever chose the text in it. */
export function visibleJson(value: unknown): string {
  return JSON.stringify(value).replace(NOT_DRAWN, (found) => found.split('').map(escaped).join(''))
}

function escaped(codeUnit: string): string {
  return '\\u' + codeUnit.charCodeAt(0).toString(16).padStart(4, '0')
}
