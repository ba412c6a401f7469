// How a user's text is shown, by the commands and the console, so that two texts never look alike.

function anyScript(names: string): string {
  return `[${names.replace(/(\w+) ?/g, '\\p{Script_Extensions=$1}')}]`
}

const CURSIVE = `[${anyScript('Arabic Syriac Nko Mongolian Adlam')}&&\\p{L}]`
/** These never join the next letter, so a non-joiner after them changes nothing. */
const ENDS_A_STROKE = '[\\u0622-\\u0625\\u0627\\u0629\\u062f-\\u0632\\u0648\\u0698]'
const INDIC = anyScript(
  'Devanagari Bengali Gurmukhi Gujarati Oriya Tamil Telugu Kannada Malayalam Sinhala Myanmar Khmer'
)
const VIRAMA = `[${INDIC}&&\\p{M}&&\\p{Diacritic}]`

/** Where a character that is not drawn itself changes how its neighbours are. */
const SPELLING = [
  '\\p{RGI_Emoji}',
  `(?<=[${CURSIVE}--${ENDS_A_STROKE}]\\p{M}{0,3})\\u200c(?=${CURSIVE})`,
  `(?<=${VIRAMA})\\p{Join_Control}`,
  `(?<=${INDIC})\\p{Join_Control}(?=${VIRAMA})`,
  '(?<=[\\p{Script=Mongolian}&&\\p{L}])[\\u180b-\\u180f]'
].join('|')

/** U+2800 is the blank of Braille. */
const BLANK = '[[\\p{Cc}\\p{Cf}\\p{Cs}\\p{Z}\\p{Default_Ignorable_Code_Point}\\u2800]--[ ]]'
const STRAY_SPACE = '^ | $|(?<= ) '
const EVERY_BLANK = new RegExp(BLANK, 'gv')
const UNSEEN = new RegExp(`(${SPELLING})|${BLANK}|${STRAY_SPACE}`, 'gv')

const PLAIN = /^[!-~]+( [!-~]+)*$/
const WORD = /[\p{L}\p{M}]+/gu
const LATIN = /\p{Script=Latin}/u
const LIKE_LATIN = /[\p{Script=Cyrillic}\p{Script=Greek}]/gu
const IMITATED_ESCAPE = /\\(?=u[0-9a-f]{4})/gi

function escaped(text: string): string {
  const codes = text.split('').map((unit) => unit.charCodeAt(0).toString(16).padStart(4, '0'))
  return codes.map((code) => `\\u${code}`).join('')
}

function showUnseen(text: string): string {
  if (PLAIN.test(text)) return text
  return text.replace(UNSEEN, (found, spelling?: string) => spelling ?? escaped(found))
}

function showMixedScripts(text: string): string {
  if (text.search(LIKE_LATIN) === -1) return text
  return text.replace(WORD, (word) => (LATIN.test(word) ? word.replace(LIKE_LATIN, escaped) : word))
}

/** Whether it has a character or a space that a reader would miss. */
export function hasUnseen(text: string): boolean {
  return showUnseen(text) !== text
}

/** Safe to show, whoever chose it. What could be mistaken becomes an escape, such as \u200b. */
export function visibleText(text: string): string {
  return showUnseen(showMixedScripts(text.replace(IMITATED_ESCAPE, escaped)))
}

/** JSON on one line that is safe to print, and reads back as the same value. */
export function visibleJson(value: unknown): string {
  return showMixedScripts(JSON.stringify(value)).replace(EVERY_BLANK, escaped)
}
