import { Failure } from '../failure.js'
import { RowProblem } from './columns.js'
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
  ignored: string[]
}

/** Tells the format from the text itself, and checks every row. */
export function readUsers (text: string): Reading {
  const source = readJson(text) ?? readCsv(text) ?? readHtpasswd(text)
  if (source === undefined) {
    throw new Failure('the file is not JSON, JSON Lines or htpasswd, and as CSV it lacks a header that names "user" and "password" or "password_hash"')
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
  return { newcomers, problems, ignored: [...source.ignored] }
}
