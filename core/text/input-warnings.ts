// Warnings about input that is valid, but seldom what was meant. Commands and console share them.

export function scopesWarning(text = ''): string | undefined {
  if (!text.includes(',')) return undefined
  return 'A comma is part of a scope, and does not separate two. Only a space does.'
}

export function prefixWarning(text = ''): string | undefined {
  if (!/[*?%]/.test(text)) return undefined
  return 'A prefix is plain text, and *, ? and % are no wildcards. Give only the start of the name.'
}
