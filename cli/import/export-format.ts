import { Failure } from '../../server/failure.js'

/** Each line of an export says this. Those of the first format have no mark. */
export const EXPORT_FORMAT = 2

/** Refuses a later format, which may hold a restriction that this version would drop. */
export function isMarkedAsExport({ format }: Record<string, unknown>, line: number): boolean {
  if (typeof format === 'number' && format > EXPORT_FORMAT) {
    throw new Failure(
      `line ${line} is in export format ${format}, and this version reads formats up to ` +
        `${EXPORT_FORMAT}, so nothing was imported: upgrade fleet-auth. ` +
        `If the file is another system's, remove its "format" field`
    )
  }
  return format === EXPORT_FORMAT
}
