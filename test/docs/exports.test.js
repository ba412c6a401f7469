// The doc comments of the built package, as an editor shows them.
import { createRequire } from 'node:module'
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../support/server.js'

// An import would first scan all of the compiler's source for its exports.
const ts = createRequire(import.meta.url)('typescript')

const ENTRIES = ['dist/index.d.ts', 'dist/client/index.d.ts'].map((file) => join(ROOT, file))
const NEED_EXAMPLES = ['fleetAuth', 'fleetAuthBodies', 'createAgent', 'createChecker']
const OPTIONS = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: ['node']
}

const host = { ...ts.createCompilerHost(OPTIONS), getCurrentDirectory: () => ROOT }
const built = ts.createProgram(ENTRIES, OPTIONS, host)
const checker = built.getTypeChecker()
const exported = ENTRIES.flatMap((entry) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(built.getSourceFile(entry)))
).map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))

function examplesOf(symbol) {
  const tags = symbol.getJsDocTags(checker).filter(({ name }) => name === 'example')
  return tags.map(({ text }) => ts.displayPartsToString(text))
}

t.test('each export has a doc comment, and the main ones an example', async (t) => {
  const bare = exported.filter((symbol) => symbol.getDocumentationComment(checker).length === 0)
  t.strictSame(
    bare.map(({ name }) => name),
    []
  )
  const shown = exported.filter((symbol) => examplesOf(symbol).length > 0).map(({ name }) => name)
  t.strictSame(
    NEED_EXAMPLES.filter((name) => !shown.includes(name)),
    []
  )
})

t.test('each example compiles', async (t) => {
  const sources = new Map([[join(ROOT, 'wrong.mts'), "import { nothing } from 'fleet-auth'"]])
  for (const symbol of exported) {
    const type = symbol.flags & ts.SymbolFlags.Type && checker.getDeclaredTypeOfSymbol(symbol)
    const examples = [symbol, ...(type ? type.getProperties() : [])].flatMap(examplesOf)
    examples.forEach((text, index) => sources.set(join(ROOT, `${symbol.name}-${index}.mts`), text))
  }
  const program = ts.createProgram([...sources.keys()], OPTIONS, {
    ...host,
    getSourceFile: (file, options) =>
      sources.has(file)
        ? ts.createSourceFile(file, sources.get(file), options)
        : (built.getSourceFile(file) ?? host.getSourceFile(file, options))
  })
  const [wrong, ...examples] = [...sources.keys()].map((name) => {
    const file = program.getSourceFile(name)
    const found = [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file)
    ]
    return ts.formatDiagnostics(found, host)
  })
  t.match(wrong, /no exported member 'nothing'/, 'a mistake is noticed')
  t.equal(examples.join(''), '')
})
