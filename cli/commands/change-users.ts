// What all changes to many users share: whom they pick, their question, and their result.
import type { BulkAction, Selection, Where } from '../../client/admin.js'
import { TEN_YEARS_IN_SECONDS } from '../../core/api/fields.js'
import type { SelectionReply } from '../../core/api/replies.js'
import { withoutKeys } from '../../core/joining/key-format.js'
import { secondsIn } from '../../core/options/kinds.js'
import { counted, describeSample, grouped } from '../../core/text/display.js'
import { visibleJson, visibleText } from '../../core/text/look-alikes.js'
import { NotFound, UsageError } from '../failures.js'
import { tell } from '../io.js'
import { administer, type Context } from './administer.js'
import { changeByNames, checkedNames, missingNames } from './long-lists.js'
import { printResult } from './output.js'
import { confirm, hasTerminal } from './questions.js'
import { filtersIn, numberIn } from './values.js'

export interface Plan {
  action: BulkAction
  fields?: Omit<Selection, 'where' | 'dry_run'>
  /** What to know before agreeing. Where nobody is asked, it comes with the result. */
  remarks?: (reply: SelectionReply) => string[]
  /** What to know once it is done. */
  advice?: (reply: SelectionReply) => string[] | Promise<string[]>
}

const VERBS: Record<BulkAction, { toDo: string; done: string }> = {
  ban: { toDo: 'ban', done: 'Banned' },
  unban: { toDo: 'unban', done: 'Unbanned' },
  delete: { toDo: 'delete', done: 'Deleted' },
  update: { toDo: 'update', done: 'Updated' },
  'end-tokens': { toDo: 'end the tokens of', done: 'Ended the tokens of' }
}

function whereOf({ operands: users, flags }: Context): Where {
  const filters = filtersIn(flags)
  const ways = [users.length > 0, Object.keys(filters).length > 0, flags.all].filter(Boolean)
  if (ways.length !== 1) throw new UsageError('give names, or filters, or --all')
  if (flags.all) return { all: true }
  return users.length > 0 ? { users } : filters
}

function listed(names: string[], count: number): string {
  return visibleText(describeSample(names, count))
}

/** Such as "Banned 2 users, of 3 picked: a, b, c". */
function describePicked(verb: string, { matched, changed, sample }: SelectionReply): string {
  if (matched === 0) return `${verb} 0 users, as none matches.`
  const ofAll = changed === matched ? '' : `, of ${grouped(matched)} picked`
  return `${verb} ${counted(changed, 'user')}${ofAll}: ${listed(sample, matched)}`
}

/** Such as "This will ban 2 users: a, b". */
export function describeChanging(verb: string, dryRun: SelectionReply): string {
  const { matched, changed, changing = [] } = dryRun
  if (matched === 0) return describePicked(verb, dryRun)
  if (changed === 0) return `${verb} 0 users, of ${grouped(matched)} picked.`
  return `${verb} ${counted(changed, 'user')}: ${listed(changing, changed)}`
}

/** Resolves to what was agreed to. */
async function askFirst(plan: Plan, where: Where, { api, io }: Context): Promise<Where> {
  const { toDo } = VERBS[plan.action]
  const askedAt = Date.now()
  const dryRun = await api.changeUsers(plan.action, { ...plan.fields, where, dry_run: true })
  if (!hasTerminal(io)) {
    const count = counted(dryRun.changed, 'user')
    throw new UsageError(`this would ${toDo} ${count}, and there is no terminal to ask: add --yes`)
  }
  const remarks = plan.remarks?.(dryRun) ?? []
  await confirm(io, [describeChanging(`This will ${toDo}`, dryRun), ...remarks].join('\n'))
  if (!('unseen_for' in where)) return where
  // Those whose silence grew long enough while the question was open were not in it.
  const seconds = secondsIn(where.unseen_for) + (Date.now() - askedAt) / 1000
  return { ...where, unseen_for: String(Math.min(seconds, TEN_YEARS_IN_SECONDS)) }
}

/** Programs read the one line of standard output, so all else goes to standard error. */
async function report(plan: Plan, result: SelectionReply, context: Context): Promise<void> {
  const { io, flags } = context
  const { toDo, done } = VERBS[plan.action]
  const verb = flags['dry-run'] ? `Would ${toDo}` : done
  await printResult(context, result, `${describePicked(verb, result)}\n`)

  const { matched, changed, changing } = result
  if (changing && changed > 0 && changed < matched && !flags.json) {
    tell(io, `${verb} only: ${listed(changing, changed)}`)
  }
  for (const remark of plan.remarks?.(result) ?? []) tell(io, remark)
  if (flags['dry-run']) return
  for (const advice of (await plan.advice?.(result)) ?? []) tell(io, advice)
}

async function changeFiltered(plan: Plan, given: Where, context: Context): Promise<void> {
  const { api, flags } = context
  const dryRun = flags['dry-run'] === true
  const asks = !dryRun && !flags.yes
  const where = asks ? await askFirst(plan, given, context) : given
  const result = await api.changeUsers(plan.action, { ...plan.fields, where, dry_run: dryRun })
  await report(asks ? { ...plan, remarks: undefined } : plan, result, context)
}

/** One mistyped name must not hold up the ban of the others, so it is looked for last. */
async function changeNamed(plan: Plan, context: Context): Promise<void> {
  const { api, operands, flags } = context
  const names = checkedNames(operands)
  // After a deletion they would all be missing.
  const missingBefore = plan.action === 'delete' ? await missingNames(api, names) : undefined
  const fields = { ...plan.fields, dry_run: flags['dry-run'] === true }
  const result = await changeByNames(api, plan.action, names, fields)
  await report(plan, result, context)
  if (result.matched === names.length) return

  const missing = missingBefore ?? (await missingNames(api, names))
  if (missing.length === 0) return
  const list = missing.map(withoutKeys).map(visibleJson).join(', ')
  throw new NotFound(`there is no user named ${list}`)
}

export async function changeUsers(plan: Plan, context: Context): Promise<void> {
  const where = whereOf(context)
  await ('users' in where ? changeNamed(plan, context) : changeFiltered(plan, where, context))
}

export const unbanUsers = administer((context) => changeUsers({ action: 'unban' }, context))

export const deleteUsers = administer(async (context) => {
  const atMost = numberIn(context.flags['at-most'])
  if (atMost !== undefined && context.operands.length > 0) {
    throw new UsageError('--at-most goes with filters or --all, and not with names')
  }
  await changeUsers({ action: 'delete', fields: { at_most: atMost } }, context)
})
