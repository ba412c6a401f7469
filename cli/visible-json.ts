/** What a terminal obeys or hides, and what some readers take for the end of a line. */
const NOT_DRAWN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu

/** Safe to print, whoever chose it. */
export function visibleText(text: string): string {
  return text.replace(NOT_DRAWN, (found) => found.split('').map(escaped).join(''))
}

/** JSON on one line that is safe to print. */
export function visibleJson(value: unknown): string {
  return visibleText(JSON.stringify(value))
}

function escaped(codeUnit: string): string {
  return '\\u' + codeUnit.charCodeAt(0).toString(16).padStart(4, '0')
}
