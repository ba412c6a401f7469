import type { Migration } from './index.js'
import { initial } from './001-initial.js'
import { fleet } from './002-fleet.js'
import { rejoins } from './003-rejoins.js'
import { apiKeys } from './004-api-keys.js'
import { operators } from './005-operators.js'
import { audit } from './006-audit.js'
import { agents } from './007-agents.js'
import { trusts } from './008-trusts.js'

/** In order. Append only: a released migration is never edited. */
export const migrations: Migration[] = [
  { name: '001-initial', statements: initial },
  { name: '002-fleet', statements: fleet },
  { name: '003-rejoins', statements: rejoins },
  { name: '004-api-keys', statements: apiKeys },
  { name: '005-operators', statements: operators },
  { name: '006-audit', statements: audit },
  { name: '007-agents', statements: agents },
  { name: '008-trusts', statements: trusts }
]
