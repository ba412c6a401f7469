// The package's types as lines, by their structure. Only exported names and those of other packages
// appear, so renaming or moving an internal type, or renaming a parameter, changes no line.
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { ROOT } from '../support/server.js'

// An import would first scan all of the compiler's source for its exports.
const ts = createRequire(import.meta.url)('typescript')
const { SignatureKind, SymbolFlags, TypeFlags } = ts

const OPTIONS = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  types: ['node']
}
const CONTAINER = /^(Readonly|Async)?(Array|Map|Set|Promise|Iterable)$/
const AUGMENTED = ['FastifyInstance', 'FastifyRequest', 'FastifyReply']

const isOurs = (node) => !node.getSourceFile().fileName.includes('/node_modules/')
const isForeign = (symbol) => symbol.declarations?.some((node) => !isOurs(node))
const isOptional = (symbol) => Boolean(symbol.flags & SymbolFlags.Optional)

function isPublic({ valueDeclaration: node, name }) {
  const modifiers = node ? ts.getCombinedModifierFlags(node) : 0
  return !name.startsWith('#') && !(modifiers & ts.ModifierFlags.NonPublicAccessibilityModifier)
}

class TypeWalk {
  lines = []
  /** The exported object types. Each is spelt out once, and named elsewhere. */
  names = new Map()
  #open = new Set()
  #typeParameters = new Map()

  constructor(checker) {
    this.checker = checker
  }

  say(path, text) {
    this.lines.push(`${path}: ${text}`)
  }

  declare(path, parameters = []) {
    for (const [index, parameter] of parameters.entries()) {
      this.#typeParameters.set(parameter.symbol, `T${index}`)
      const constraint = parameter.getConstraint()
      if (constraint) this.walk(`${path}<T${index}>`, constraint)
      else this.say(`${path}<T${index}>`, 'unknown')
    }
  }

  walk(path, type, isDefinition = false) {
    const { checker } = this
    const [target, args] = this.#genericOf(type)
    const name = isDefinition ? undefined : (this.names.get(type) ?? this.names.get(target))
    const isNamedElsewhere =
      type.symbol?.flags & (SymbolFlags.Interface | SymbolFlags.Class) && isForeign(type.symbol)

    if (name !== undefined || isNamedElsewhere) {
      this.say(path, name ?? type.symbol.name)
      // Fastify's and Node's own parameters change with their versions.
      const hasOurArguments = name ?? CONTAINER.test(type.symbol.name)
      if (hasOurArguments) args.forEach((arg, index) => this.walk(`${path}<${index}>`, arg))
    } else if (type.isUnion()) {
      this.#union(path, type.types)
    } else if (type.flags & TypeFlags.TypeParameter) {
      this.say(path, this.#typeParameters.get(type.symbol) ?? 'this')
    } else if (type.flags & TypeFlags.IndexedAccess) {
      this.walk(`${path}(object)`, type.objectType)
      this.walk(`${path}(index)`, type.indexType)
    } else if (checker.isTupleType(type)) {
      args.forEach((arg, index) => this.walk(`${path}[${index}]`, arg))
    } else if (type.flags & (TypeFlags.Object | TypeFlags.Intersection)) {
      this.#object(path, type)
    } else {
      this.say(path, checker.typeToString(type))
    }
  }

  member(path, symbol) {
    const node = symbol.valueDeclaration
    const isReadonly = node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Readonly
    const key = symbol.name.replace(/^__@(\w+)@\d+$/, '[Symbol.$1]')
    const here = `${path}.${key}${isOptional(symbol) ? '?' : ''}`
    if (isReadonly) this.say(here, 'readonly')
    this.#value(here, this.checker.getTypeOfSymbol(symbol), isOptional(symbol))
  }

  /** The question mark in the path has said that it may be undefined. */
  #value(path, type, mayBeAbsent) {
    if (!mayBeAbsent || !type.isUnion()) return this.walk(path, type)
    const present = type.types.filter(({ flags }) => !(flags & TypeFlags.Undefined))
    this.#union(path, present)
  }

  #genericOf(type) {
    const isReference = type.flags & TypeFlags.Object && type.objectFlags & ts.ObjectFlags.Reference
    if (!isReference) return [undefined, []]
    const count = type.target.typeParameters?.length ?? 0
    return [type.target, this.checker.getTypeArguments(type).slice(0, count)]
  }

  /** Several objects are told apart by the fields that each requires. */
  #union(path, types) {
    const isObject = ({ flags }) => flags & (TypeFlags.Object | TypeFlags.Intersection)
    const shapes = types.filter((type) => isObject(type) && !type.symbol?.valueDeclaration)
    const booleans = types.filter(({ flags }) => flags & TypeFlags.BooleanLiteral)
    if (booleans.length === 2) this.say(path, 'boolean')
    for (const type of types) {
      if (booleans.length === 2 && booleans.includes(type)) continue
      const needsLabel = shapes.length > 1 && shapes.includes(type) && !this.#isList(type)
      const required = needsLabel && type.getProperties().filter((field) => !isOptional(field))
      this.walk(required ? `${path}{${required.map(({ name }) => name).sort()}}` : path, type)
    }
  }

  #isList(type) {
    return this.checker.isArrayLikeType(type) || type.symbol?.name === 'Iterable'
  }

  #object(path, type) {
    const { checker } = this
    if (this.#open.has(type)) return this.say(path, 'recursive')
    this.#open.add(type)
    const calls = checker.getSignaturesOfType(type, SignatureKind.Call)
    const constructors = checker.getSignaturesOfType(type, SignatureKind.Construct)
    this.say(path, calls.length + constructors.length > 0 ? 'function' : 'object')
    calls.forEach((one, index) => this.#signature(index ? `${path}#${index}` : path, one))
    for (const one of constructors) this.#signature(`${path} new`, one)

    const bases = type.isClassOrInterface() ? checker.getBaseTypes(type) : []
    for (const { symbol } of bases) {
      if (symbol?.flags & SymbolFlags.Interface && isForeign(symbol)) {
        this.say(path, `extends ${symbol.name}`)
      }
    }
    for (const field of checker.getPropertiesOfType(type)) {
      if (isPublic(field) && !isForeign(field) && field.name !== 'prototype') {
        this.member(path, field)
      }
    }
    for (const { keyType, type: value } of checker.getIndexInfosOfType(type)) {
      this.walk(`${path}[${checker.typeToString(keyType)}]`, value)
    }
    this.#open.delete(type)
  }

  #signature(path, signature) {
    const { checker } = this
    this.declare(path, signature.typeParameters)
    let required = 0
    for (const [index, parameter] of signature.parameters.entries()) {
      const node = parameter.valueDeclaration
      const mayBeAbsent = checker.isOptionalParameter(node)
      if (!mayBeAbsent && !node.dotDotDotToken) required++
      const place = `${node.dotDotDotToken ? '...' : ''}${index}`
      this.#value(`${path}(${place})`, checker.getTypeOfSymbol(parameter), mayBeAbsent)
    }
    this.say(path, `required arguments ${required}`)
    this.walk(`${path}()`, signature.getReturnType())
  }
}

function linesOfEntry(checker, entry, file) {
  const walk = new TypeWalk(checker)
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(file)).map((symbol) => {
    const isAlias = symbol.flags & SymbolFlags.Alias
    return [symbol.name, isAlias ? checker.getAliasedSymbol(symbol) : symbol]
  })
  const types = exported.filter(([, symbol]) => symbol.flags & SymbolFlags.Type)
  for (const [name, symbol] of types) {
    const type = checker.getDeclaredTypeOfSymbol(symbol)
    if (type.flags & (TypeFlags.Object | TypeFlags.Intersection)) walk.names.set(type, name)
  }
  for (const [name, symbol] of types) {
    const type = checker.getDeclaredTypeOfSymbol(symbol)
    walk.declare(`${entry} type ${name}`, type.typeParameters ?? type.aliasTypeArguments)
    walk.walk(`${entry} type ${name}`, type, true)
  }
  for (const [name, symbol] of exported.filter(([, { flags }]) => flags & SymbolFlags.Value)) {
    walk.walk(`${entry} value ${name}`, checker.getTypeOfSymbol(symbol))
  }

  // What importing the entry point adds to a host's Fastify.
  for (const { name } of file.statements.filter(ts.isModuleDeclaration)) {
    for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(name))) {
      if (!AUGMENTED.includes(symbol.name)) continue
      for (const field of checker.getDeclaredTypeOfSymbol(symbol).getProperties()) {
        if (!isForeign(field)) walk.member(`${entry} adds ${symbol.name}`, field)
      }
    }
  }
  return walk.lines
}

/** Takes the names that a program imports, such as `fleet-auth/client`. */
export function typeLines(entries) {
  const importer = join(ROOT, 'importer.mts')
  const files = entries.map((entry) => {
    return ts.resolveModuleName(entry, importer, OPTIONS, ts.sys).resolvedModule.resolvedFileName
  })
  const host = { ...ts.createCompilerHost(OPTIONS), getCurrentDirectory: () => ROOT }
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone
  const program = ts.createProgram(files, OPTIONS, host)
  return entries.flatMap((entry, index) => {
    return linesOfEntry(program.getTypeChecker(), entry, program.getSourceFile(files[index]))
  })
}
