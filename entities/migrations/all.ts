import type { Migration } from './index.js'
import { initial } from './001-initial.js'

/** In order. Append only: a released migration is never edited. */
export const migrations: Migration[] = [{ name: '001-initial', statements: initial }]
