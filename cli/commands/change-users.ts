import type { Where } from '../../client/admin.js'
import { TEN_YEARS_IN_SECONDS } from '../../core/api/fields.js'
import { withoutKeys } from '../../core/joining/key-format.js'
import { secondsIn } from '../../core/options/kinds.js'
import { counted, describeSample, grouped } from '../../core/text/display.js'
import { visibleJson, visibleText } from '../../core/text/look-alikes.js'
import type { SelectionResult } from '../../core/types.js'
import { NotFound, UsageError } from '../failures.js'
import { administer, type Context } from './administer.js'
import type { Run } from './invocation.js'
import { changeByNames, checkedNames, missingNames } from './long-lists.js'
import { printResult } from './output.js'
import { confirm, hasTerminal } from './questions.js'
import { filtersIn } from './values.js'

const PAST_TENSE = { ban: 'Banned', unban: 'Unbanned', delete: 'Deleted' }

type Deed = keyof typeof PAST_TENSE

function whereOf({ operands: users, flags }: Context): Where {
  const filters = filtersIn(flags)
  const ways = [users.length > 0, Object.keys(filters).length > 0, flags.all].filter(Boolean)
  if (ways.length !== 1) throw new UsageError('give names, or filters, or --all')
  if (flags.all) return { all: true }
  return users.length > 0 ? { users } : filters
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

/** Resolves to what was agreed to. */
async function askFirst(deed: Deed, where: Where, { api, io }: Context): Promise<Where> {
  const askedAt = Date.now()
  const forecast = await api.changeUsers(deed, { where, dry_run: true })
  if (!hasTerminal(io)) {
    const count = counted(forecast.changed, 'user')
    throw new UsageError(`this would ${deed} ${count}, and there is no terminal to ask: add --yes`)
  }
  await confirm(io, describeChange(`This will ${deed}`, forecast))
  if (!('unseen_for' in where)) return where
  // Those whose silence grew long enough while the question stood were not in it.
  const seconds = secondsIn(where.unseen_for) + (Date.now() - askedAt) / 1000
  return { ...where, unseen_for: String(Math.min(seconds, TEN_YEARS_IN_SECONDS)) }
}

function printChange(deed: Deed, result: SelectionResult, context: Context): Promise<void> {
  const verb = context.flags['dry-run'] ? `Would ${deed}` : PAST_TENSE[deed]
  return printResult(context, result, `${describeChange(verb, result)}\n`)
}

async function changeFiltered(deed: Deed, given: Where, context: Context): Promise<void> {
  const { api, flags } = context
  const dryRun = flags['dry-run'] === true
  const where = dryRun || flags.yes ? given : await askFirst(deed, given, context)
  await printChange(deed, await api.changeUsers(deed, { where, dry_run: dryRun }), context)
}

/** One mistyped name must not hold up the ban of the others, so it is looked for last. */
async function changeNamed(deed: Deed, context: Context): Promise<void> {
  const { api, operands, flags } = context
  const names = checkedNames(operands)
  // After a deletion they would all be missing.
  const missingBefore = deed === 'delete' ? await missingNames(api, names) : undefined
  const result = await changeByNames(api, deed, names, flags['dry-run'] === true)
  await printChange(deed, result, context)
  if (result.matched === names.length) return

  const missing = missingBefore ?? (await missingNames(api, names))
  if (missing.length === 0) return
  const list = missing.map(withoutKeys).map(visibleJson).join(', ')
  throw new NotFound(`there is no user named ${list}`)
}

export function changeUsers(deed: Deed): Run {
  return administer(async (context) => {
    const where = whereOf(context)
    await ('users' in where ? changeNamed(deed, context) : changeFiltered(deed, where, context))
  })
}
