import { MAX_PAGE_SIZE } from '../../core/api/paging.js'
import { withoutJoinKeys } from '../../core/joining/key-format.js'
import { counted, describeSample, grouped } from '../../core/text/display.js'
import { visibleJson, visibleText } from '../../core/text/look-alikes.js'
import type { SelectionResult } from '../../core/types.js'
import { checkWhere, type Filter } from '../../core/users/filters.js'
import { NotFound, UsageError } from '../failures.js'
import { administer, type Context } from './administer.js'
import type { Run } from './invocation.js'
import { printResult } from './output.js'
import { confirm, hasTerminal } from './questions.js'
import { filtersIn } from './values.js'

const PAST_TENSE = { ban: 'Banned', unban: 'Unbanned', delete: 'Deleted' }

type Deed = keyof typeof PAST_TENSE

function filterOf({ operands: users, flags }: Context): Filter {
  const filters = filtersIn(flags)
  const ways = [users.length > 0, Object.keys(filters).length > 0, flags.all].filter(Boolean)
  if (ways.length !== 1) throw new UsageError('give names, or filters, or --all')
  if (flags.all) return checkWhere({ all: true }, 'snake')
  return checkWhere(users.length > 0 ? { users } : filters, 'snake')
}

/** Such as "Banned 2 users, of 3 that match: a, b, c". */
export function describeChange(
  verb: string,
  { matched, changed, sample }: SelectionResult
): string {
  if (matched === 0) return `${verb} 0 users, as none matches.`
  const ofAll = changed === matched ? '' : `, of ${grouped(matched)} picked`
  const names = visibleText(describeSample(sample, matched))
  return `${verb} ${counted(changed, 'user')}${ofAll}: ${names}`
}

async function askFirst(deed: Deed, filter: Filter, { bulkChanges, by }: Context): Promise<void> {
  const forecast = await bulkChanges[deed]({ filter, dryRun: true, by })
  if (hasTerminal()) return confirm(describeChange(`This will ${deed}`, forecast))
  const count = counted(forecast.changed, 'user')
  throw new UsageError(`this would ${deed} ${count}, and there is no terminal to ask: add --yes`)
}

async function missingNames({ users }: Filter, { userLists }: Context): Promise<string[]> {
  if (users === undefined) return []
  const { items } = await userLists.page({ users }, { limit: MAX_PAGE_SIZE })
  const found = new Set(items.map(({ name }) => name))
  return users.filter((name) => !found.has(name))
}

export function changeUsers(deed: Deed): Run {
  return administer(async (context) => {
    const { bulkChanges, flags, by } = context
    const filter = filterOf(context)
    const dryRun = flags['dry-run'] === true
    if (filter.users === undefined && !dryRun && !flags.yes) await askFirst(deed, filter, context)

    // One mistyped name must not hold up the ban of the others.
    const missing = await missingNames(filter, context)
    const result = await bulkChanges[deed]({ filter, dryRun, by })
    const verb = dryRun ? `Would ${deed}` : PAST_TENSE[deed]
    await printResult(flags, result, `${describeChange(verb, result)}\n`)
    if (missing.length > 0) {
      throw new NotFound(
        `there is no user named ${missing.map(withoutJoinKeys).map(visibleJson).join(', ')}`
      )
    }
  })
}
