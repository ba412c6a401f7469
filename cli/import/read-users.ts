import { Failure } from '../failure.js'
import { RowProblem, type Source } from './columns.js'
import { readCsv } from './csv.js'
import { readHtpasswd } from './htpasswd.js'
import { readJson } from './json.js'
import { type Newcomer, readName, readNewcomer } from './row.js'

export interface Problem {
  line: number
  problem: string
}

export interface Reading {
  newcomers: Newcomer[]
  problems: Problem[]
  /** What was assumed or left out, for the user to check. */
  notices: string[]
}

/** Tells the format from the text itself, and checks every row. */
export function readUsers (file: string): Reading {
  // A Markdown fence, copied along with its contents.
  const text = file.replace(/^```\w*$/gm, '')
  const source = readJson(text) ?? readCsv(text) ?? readHtpasswd(text)
  if (source === undefined) {
    throw new Failure('the file is not JSON, JSON Lines or htpasswd, and as CSV it lacks a header that names both a "user" column and a "password" or "password_hash" column')
  }

  const newcomers: Newcomer[] = []
  const problems: Problem[] = []
  const lineOfName = new Map<string, number>()
  for (const row of source.rows) {
    try {
      if ('problem' in row) throw new RowProblem(row.problem)
      const name = readName(row.cells)
      const first = lineOfName.get(name)
      if (first !== undefined) throw new RowProblem(`the user ${JSON.stringify(name)} is a duplicate of line ${first}`)
      lineOfName.set(name, row.line)
      newcomers.push(readNewcomer(row.line, name, row.cells))
    } catch (error) {
      if (!(error instanceof RowProblem)) throw error
      problems.push({ line: row.line, problem: error.message })
    }
  }
  return { newcomers, problems, notices: noticesOf(source, newcomers) }
}

function noticesOf ({ ignored, titleLines = 0 }: Source, newcomers: Newcomer[]): string[] {
  const clear = newcomers.filter(({ password }) => password !== undefined).length
  const names = [...ignored].slice(0, 20).map((name) => JSON.stringify(name.slice(0, 40)))
  return [
    titleLines > 0 && `Lines above the header, taken for a title: ${titleLines}.`,
    names.length > 0 && `Ignoring ${names.join(', ')}, which fleet-auth does not store.`,
    clear > 0 && `Rows with a clear password: ${clear}.`
  ].filter((notice) => notice !== false)
}
